"""MAVLink's checksum and its signature's hash. Kernels can call no library, so both are written out here."""

import math
from typing import Any

import numpy as np

from spinhold.compiled import kernel
from spinhold.rotations import Array

_WORD = 0xFFFFFFFF


def _root_fraction(prime: int, degree: int) -> int:
    """The first 32 bits after the point, of that root."""
    root = round(prime ** (1 / degree) * 2**32)
    return (root - (root**degree > prime << 32 * degree)) & _WORD


_PRIMES = [n for n in range(2, 312) if all(n % factor for factor in range(2, math.isqrt(n) + 1))]
_START = np.array([_root_fraction(prime, 2) for prime in _PRIMES[:8]])
_ROUNDS = np.array([_root_fraction(prime, 3) for prime in _PRIMES])


@kernel
def widened(byte: Any) -> Any:
    """Arithmetic on an unsigned and a signed number would give a float."""
    return np.int64(byte)


@kernel
def checksum(data: Array, crc_extra: int) -> int:
    """CRC-16/MCRF4XX of these bytes and then of that one."""
    total = 0xFFFF
    for i in range(len(data) + 1):
        mixed = ((widened(data[i]) if i < len(data) else crc_extra) ^ total) & 0xFF
        mixed = (mixed ^ mixed << 4) & 0xFF
        total = total >> 8 ^ mixed << 8 ^ mixed << 3 ^ mixed >> 4
    return int(total)


@kernel
def sha256_start(key: Array, data: Array) -> int:
    """The first six bytes of the SHA-256 (FIPS 180-4) of `key` and then `data`, as a big-endian number."""
    length = len(key) + len(data)
    words = np.zeros((length + 8) // 64 * 16 + 16, np.int64)
    for i in range(length + 1):
        byte = widened(key[i] if i < len(key) else data[i - len(key)]) if i < length else 0x80
        words[i // 4] |= byte << 24 - 8 * (i % 4)
    words[-1], state = 8 * length, _START.copy()
    for first in range(0, len(words), 16):
        _compress(state, words[first : first + 16])
    return int(state[0] << 16 | state[1] >> 16)


@kernel
def _turned(word: int, bits: int) -> int:
    return (word >> bits | word << 32 - bits) & _WORD


@kernel
def _compress(state: Array, words: Array) -> None:
    """The block's sixteen words serve as the ring of its schedule."""
    a, b, c, d, e, f, g, h = state
    for n in range(64):
        if n >= 16:
            early, late = words[(n - 15) % 16], words[(n - 2) % 16]
            added = (_turned(early, 7) ^ _turned(early, 18) ^ early >> 3) + words[(n - 7) % 16]
            words[n % 16] = (
                words[n % 16] + added + (_turned(late, 17) ^ _turned(late, 19) ^ late >> 10)
            ) & _WORD
        first = (
            h
            + (_turned(e, 6) ^ _turned(e, 11) ^ _turned(e, 25))
            + (e & f ^ ~e & g)
            + _ROUNDS[n]
            + words[n % 16]
        )
        second = (_turned(a, 2) ^ _turned(a, 13) ^ _turned(a, 22)) + (a & b ^ a & c ^ b & c)
        a, b, c, d, e, f, g, h = (first + second) & _WORD, a, b, c, (d + first) & _WORD, e, f, g
    for i, word in enumerate((a, b, c, d, e, f, g, h)):
        state[i] = (state[i] + word) & _WORD
