"""Shared memory that carries the camera's last few samples from the capture process, with no lock."""

import mmap
import os
import struct

from companion.config.camera import MAX_BATCH_EVENTS
from companion.logs.messages import CODEC_OF
from spinhold.samples import CameraSample, EventBatch, Frame

_SLOTS = 8
_KEPT = _SLOTS - 2  # so a whole sample and a system call lie between a write and any read that it could spoil
_COUNT = struct.Struct("<Q")
_HEAD_BYTES, _EVENT_BYTES = 256, 9
_CODECS = CODEC_OF[Frame], CODEC_OF[EventBatch]


class SampleRing:
    """One process writes. It never waits, so a reader that falls behind loses the oldest samples."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self._memory = mmap.mmap(descriptor, 0)
        self._slot_bytes = (len(self._memory) - _COUNT.size) // _SLOTS

    @classmethod
    def create(cls, resolution: tuple[int, int]) -> "SampleRing":
        slot_bytes = _HEAD_BYTES + max(resolution[0] * resolution[1], _EVENT_BYTES * MAX_BATCH_EVENTS)
        descriptor = os.memfd_create("spinhold-camera")
        os.ftruncate(descriptor, _COUNT.size + _SLOTS * slot_bytes)
        return cls(descriptor)

    def put(self, sample: CameraSample) -> int:
        """Returns the sample's number, which the reader must be told."""
        is_events = isinstance(sample, EventBatch)
        data, number = _CODECS[is_events].encode(sample), self._newest + 1
        if len(data) >= self._slot_bytes:
            raise ValueError(f"a sample of {len(data)} bytes does not fit the camera's resolution")
        _COUNT.pack_into(self._memory, 0, number)
        start = self._start(number)
        self._memory[start] = is_events
        self._memory[start + 1 : start + 1 + len(data)] = data
        return number

    def get(self, number: int) -> CameraSample | None:
        """A copy, or None if it may have been written over."""
        if self._newest - number >= _KEPT:
            return None
        start = self._start(number)
        try:
            with memoryview(self._memory)[start + 1 : start + self._slot_bytes] as data:
                sample: CameraSample = _CODECS[self._memory[start]].decode(data)
        except (ValueError, struct.error):
            return None
        return sample if self._newest - number < _KEPT else None

    def close(self) -> None:
        if not self._memory.closed:
            self._memory.close()
            os.close(self.descriptor)

    @property
    def _newest(self) -> int:
        return int(_COUNT.unpack_from(self._memory)[0])

    def _start(self, number: int) -> int:
        return _COUNT.size + number % _SLOTS * self._slot_bytes
