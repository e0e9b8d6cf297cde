"""Keeps the numerical libraries to one thread each. Their pools would compete with the control loop."""

import os


def limit_library_threads() -> None:
    """Call before numpy is imported."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
