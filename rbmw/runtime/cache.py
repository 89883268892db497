"""Where compiled code is kept."""

import contextlib
import functools
import hashlib
import os
import platform
import tempfile
from pathlib import Path


@functools.cache
def cache_folder() -> Path:
    """A folder per CPU type, since a shared home may serve machines of several."""
    features = platform.machine()
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        features += next((line for line in lines if line.startswith(("flags", "Features"))), "")
    name = hashlib.sha256(features.encode()).hexdigest()[:12]
    with contextlib.suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "rbmw", name)
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return Path(tempfile.mkdtemp(prefix="rbmw-kernels-"))
