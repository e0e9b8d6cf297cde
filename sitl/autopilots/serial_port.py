"""A flight controller's serial port, which stalls while the board saves a parameter."""

import math

RECEIVE_BUFFER_BYTES = 256  # TELEM 2 of the Pixhawk 6X and 6C
_SAVE_AFTER_S, _SAVE_PERIOD_S = 0.3, 2.0  # PX4's autosave: after a write, and at most so often


class SerialPort:
    """The save runs at a priority above MAVLink's. Meanwhile nothing is sent, and nothing is read."""

    def __init__(self, stall_s: float) -> None:
        self.lost_bytes = 0
        self.stall_s = stall_s
        self._save_s = -math.inf
        self._unread = b""

    def note_write(self, t_s: float) -> None:
        if t_s >= self._save_s:  # otherwise the save that is due takes this write along
            self._save_s = max(t_s + _SAVE_AFTER_S, self._save_s + _SAVE_PERIOD_S)

    def is_stalled(self, t_s: float) -> bool:
        return 0.0 <= t_s - self._save_s < self.stall_s

    def read(self, t_s: float, arrived: bytes) -> bytes:
        """What the board gets now. Bytes that arrive to a full buffer are lost."""
        if self.is_stalled(t_s):
            self.lost_bytes += max(0, len(self._unread) + len(arrived) - RECEIVE_BUFFER_BYTES)
            self._unread = (self._unread + arrived)[:RECEIVE_BUFFER_BYTES]
            return b""
        data, self._unread = self._unread + arrived, b""
        return data
