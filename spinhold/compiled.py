"""Compiles hot loops with numba, and keeps their cache on disk true to the source."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from spinhold.imports import sources

_Function = TypeVar("_Function", bound=Callable[..., Any])
_BOOKKEEPING = {Path(__file__).with_name(name) for name in ("aliases.py", "imports.py")}


def kernel(function: _Function, **options: Any) -> _Function:
    """Compile on first use, and cache on disk.

    numba notices a change only in the kernel's own file, and would go on running the old code of kernels
    and constants that it imports. So each module's cache is in a folder named after all that it imports.
    """
    config: Any = numba.config
    chosen = config.CACHE_DIR
    base = Path(chosen) if chosen else Path(__file__).parent / "__pycache__"
    config.CACHE_DIR = str(base / f"kernels-{_fingerprint(function.__module__)}")
    try:
        return cast(_Function, numba.njit(cache=True, error_model="numpy", **options)(function))
    finally:
        config.CACHE_DIR = chosen


def long_kernel(function: _Function) -> _Function:
    """For slow steps, which let other threads run meanwhile."""
    return kernel(function, nogil=True)


@functools.cache
def _fingerprint(module: str) -> str:
    """The files that only name or find modules are left out, as no kernel is compiled from them."""
    paths = [path for path in sources(module) if path not in _BOOKKEEPING]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]
