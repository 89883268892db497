"""A folder of results that changes all at once or not at all.

Files are written into a hidden folder inside the target and renamed into place when all are on
disk. One of them, a JSON record, marks the result as finished: the old record leaves first and
the new one comes last. It lists the result's files, so that the next run removes those that it
does not replace, and touches nothing else.
"""

import fcntl
import json
import logging
import os
import re
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from rbmw.circuit.errors import InputError
from rbmw.output.ranks import once, world
from rbmw.ranks import together

logger = logging.getLogger(__name__)

_STAGING = ".rbmw-unfinished-"
_TOUCHSTONE = re.compile(r"\.s\d+p$")


def check_writable(directory: str | os.PathLike[str], *, comm: Any = None) -> None:
    """Raise InputError unless files can be made in `directory`. Leaves nothing behind."""

    def check() -> None:
        target = Path(directory).absolute()
        try:
            existing = next(p for p in (target, *target.parents) if p.is_symlink() or p.exists())
            with tempfile.TemporaryDirectory(prefix=_STAGING, dir=existing) as trial:
                rest = [part for part in target.relative_to(existing).parts if part != ".."]
                folder = Path(trial, *rest)
                folder.mkdir(parents=True, exist_ok=True)
                (folder / "trial").write_bytes(bytes(4096))
        except OSError as error:
            raise InputError(
                f"cannot write results into {directory}: {error.strerror}. Choose another folder."
            ) from error

    once(check, comm)


@contextmanager
def result_folder(
    directory: str | os.PathLike[str], *, last: str | None = None, comm: Any = None
) -> Iterator[Path]:
    """Yield an empty folder whose files move into `directory` when the block ends without error.

    Under MPI that is when it has ended so on every rank. `last` names the file that marks the
    result as finished. If it is a JSON object with the key "files", the files that its predecessor
    listed are removed.
    """
    target = Path(directory)
    with ExitStack() as cleanup:
        staging = once(lambda: _begin(target, cleanup), comm)
        with together(world() if comm is None else comm):
            yield staging / "new"
        once(lambda: _publish(staging, target, last), comm)


def _begin(target: Path, cleanup: ExitStack) -> Path:
    target.mkdir(parents=True, exist_ok=True)
    with _locked(target):
        for abandoned in target.glob(f"{_STAGING}*/new"):
            with _locked(abandoned.parent, wait=False) as unused:
                # Files under old/ are the only copy of a result whose successor was killed.
                if unused and not any(abandoned.parent.glob("old/*")):
                    shutil.rmtree(abandoned.parent, ignore_errors=True)
        staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=target))
        cleanup.callback(shutil.rmtree, staging, ignore_errors=True)
        cleanup.enter_context(_locked(staging))
    (staging / "new").mkdir()
    (staging / "old").mkdir()
    return staging


def _publish(staging: Path, target: Path, last: str | None) -> None:
    new, old = staging / "new", staging / "old"
    for path in new.rglob("*"):
        _flush(path)
    arriving = sorted((path.name for path in new.iterdir()), key=lambda name: name == last)
    with _locked(target), _signals_deferred():
        moves = [] if last is None else _departures(new / last, target, old)
        moves += [(target / name, old / name) for name in arriving]
        for name in arriving:
            if (target / name).is_dir() and not (new / name).is_dir():
                raise InputError(f"cannot write {target / name}: a folder has that name.")
        done: list[tuple[Path, Path]] = []
        try:
            for source, destination in moves:
                if os.path.lexists(source) and source not in (moved for _, moved in done):
                    done.append((source, source.rename(destination)))
            for name in arriving:
                done.append((new / name, (new / name).rename(target / name)))
        except OSError:
            for source, destination in reversed(done):
                destination.rename(source)
            raise
        _flush(target)


def listed_files(record: dict[str, Any]) -> list[Any]:
    """The names that a result's record lists."""
    listed = record.get("files")
    return listed if isinstance(listed, list) else []


def _departures(record: Path, target: Path, old: Path) -> list[tuple[Path, Path]]:
    """The renames that clear the way for `record`, with the old record first."""
    coming, present = read_record(record), target / record.name
    standing = read_record(present)
    command, displaced = coming.get("command"), standing.get("command")
    if command and displaced != command and displaced in ("sweep", "modes"):
        # Both commands write summary.json. Neither may destroy the other's result.
        kept = present.with_suffix(f".{displaced}.json")
        logger.warning("the summary of an earlier `rbmw %s` is kept as %s", displaced, kept)
        previous = present.with_suffix(f".{command}.json")
        moves = [(kept, old / kept.name), (present, kept), (previous, old / previous.name)]
        # Both write a model.npz too, and it belongs to the later.
        earlier, taken = read_record(previous), listed_files(standing)
    else:
        moves, earlier, taken = [(present, old / present.name)], standing, []
    listed = listed_files(earlier)
    for path in target.iterdir():
        if path.name not in listed or path.name in taken or not path.is_file():
            continue
        if earlier.get("name") != coming.get("name") and _TOUCHSTONE.search(path.name):
            logger.warning("%s is from an earlier run of another case, and is kept", path)
        elif path != present:
            moves.append((path, old / path.name))
    return moves


def read_record(record: Path) -> dict[str, Any]:
    """The JSON object in a file, or an empty one where there is none."""
    try:
        content = json.loads(record.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        if not path.is_dir():  # some network file systems cannot flush a folder
            raise
    finally:
        os.close(descriptor)


@contextmanager
def _locked(folder: Path, *, wait: bool = True) -> Iterator[bool]:
    """Yields whether the lock was had: a killed process frees it, and not all file systems lock."""
    with ExitStack() as stack:
        held = False
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            held = True
        yield held


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Holds back Ctrl-C and polite kills. A signal mask would not bind BLAS's threads."""
    caught: list[int] = []
    handlers = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) is not None:
                handlers[number] = signal.signal(number, lambda got, _: caught.append(got))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for got in caught:
            signal.raise_signal(got)
