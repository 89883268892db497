"""Starting another Python process."""

import os
import sys

# With a launcher's variables, a library that is built with MPI would try to join the job.
_OF_THE_JOB = ("PMI_", "PMIX_", "OMPI_", "PETSC_OPTIONS")


def child_environment() -> dict[str, str]:
    """Variables under which `python -P` imports what this process does, outside any MPI job."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(_OF_THE_JOB)}
    return kept | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
