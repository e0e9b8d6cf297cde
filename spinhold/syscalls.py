"""The few calls of Linux's C library that a kernel makes. Each argument is a whole number, or an address."""

import ctypes

from numba.core import types


class _Call:
    """Python can call it too, as it does when it runs a `@shared` method."""

    def __init__(self, name: str, count: int, gives_size: bool) -> None:
        self._name, self._result = name, ctypes.c_int64 if gives_size else ctypes.c_int32
        result = types.int64 if gives_size else types.int32
        self._numba_type_ = types.ExternalFunction(name, result(*[types.int64] * count))

    def __call__(self, *arguments: int) -> int:
        function = ctypes.CDLL(None)[self._name]
        function.restype = self._result
        return int(function(*map(ctypes.c_int64, arguments)))


CLOCK_MONOTONIC, POLLIN = 1, 1
clock_gettime, poll = _Call("clock_gettime", 2, gives_size=False), _Call("poll", 3, gives_size=False)
read, write = _Call("read", 3, gives_size=True), _Call("write", 3, gives_size=True)
recvfrom, sendto = _Call("recvfrom", 6, gives_size=True), _Call("sendto", 6, gives_size=True)
