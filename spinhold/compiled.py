"""Compiles hot loops with numba, and keeps their cache on disk true to the source."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher
from numba.core.types import unliteral

from spinhold.imports import sources
from spinhold.linking import CalleeCompiler

_Function = TypeVar("_Function", bound=Callable[..., Any])
_BOOKKEEPING = {Path(__file__).with_name(name) for name in ("aliases.py", "imports.py")}
_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Whole(CPUDispatcher):
    """Optimised as a whole, and cached."""

    def get_call_template(self, types: Any, named: Any) -> Any:
        """numba would compile it again for each whole number that it is given as a constant."""
        return super().get_call_template(tuple(map(unliteral, types)), named)


class _Callee(_Whole):
    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result


class _Entry(_Whole):
    """Python calls this, and a kernel calls its `callee` instead."""

    @property
    def _numba_type_(self) -> Any:
        return callee(self.py_func, self.targetoptions.get("forceinline", False))._numba_type_

    def add_overload(self, result: Any) -> None:
        super().add_overload(result)
        result.library._shared_module = None  # megabytes of it, kept only for linking


def kernel(function: _Function, **options: Any) -> _Function:
    """Compile on first use, and cache on disk."""
    return _cached(_Entry, function, options)


def long_kernel(function: _Function) -> _Function:
    """For slow steps, which let other threads run meanwhile."""
    return kernel(function, nogil=True)


def inlined_kernel(function: _Function) -> _Function:
    """For the body of a loop that the processor should run for several values at once."""
    return kernel(function, forceinline=True)


def large_kernel(function: _Function) -> _Function:
    """For one that takes minutes to compile. A kernel that calls it takes it from the cache."""
    return _cached(_Whole, function, {})


@functools.cache
def callee(function: Callable[..., Any], is_inlined: bool = False) -> Any:
    """The form of a function that kernels call."""
    options = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": is_inlined}
    return _Callee(function, targetoptions=options, pipeline_class=CalleeCompiler)


def _cached(kind: type[_Whole], function: _Function, options: dict[str, Any]) -> _Function:
    """numba notices a change only in the kernel's own file.

    It would go on running the old code of kernels and constants that it imports. So each module's cache is in
    a folder named after all that it imports.
    """
    config: Any = numba.config
    if config.DISABLE_JIT:
        return function
    chosen, dispatcher = config.CACHE_DIR, kind(function, targetoptions=_OPTIONS | options)
    base = Path(chosen) if chosen else Path(__file__).parent / "__pycache__"
    config.CACHE_DIR = str(base / f"kernels-{_fingerprint(function.__module__)}")
    try:
        dispatcher.enable_caching()
    finally:
        config.CACHE_DIR = chosen
    return cast(_Function, dispatcher)


@functools.cache
def _fingerprint(module: str) -> str:
    """The files that only name or find modules are left out, as no kernel is compiled from them."""
    paths = [path for path in sources(module) if path not in _BOOKKEEPING]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]
