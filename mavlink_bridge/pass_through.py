"""The parameters that make a body-rate setpoint a torque, and the keeping of their originals.

PX4's rate loop and allocator reload parameters at most twice in a row, and then not for a second. So whatever
matters must arrive within one period of the rate loop, with no time to wait for a reply and send again.
Shrinking the overall gains K to almost nothing takes three writes, which leaves room to send each twice.
The torque is then `(K * P + FF) * setpoint`: feedback from the rate, its integral and its derivative all
scale with K and vanish.
"""

from pathlib import Path

import numpy as np

from mavlink_bridge.backup import Backup, read_backup, write_backup
from mavlink_bridge.mixer import Values
from mavlink_bridge.parameters import Parameters, same_value
from spinhold.errors import InputError
from spinhold.rotations import Array

_AXES = ("ROLL", "PITCH", "YAW")
_TINY_K = 1e-6
_BURST_CLEARS_S = 0.1
_INTERLOCK = "COM_ARMABLE"
GAINS = tuple(f"MC_{axis}RATE_K" for axis in _AXES)
_INTEGRAL_LIMITS = tuple(f"MC_{axis[0]}R_INT_LIM" for axis in _AXES)

# In the order of sending; a name that stands twice is sent twice.
_BURST: tuple[tuple[str, int | float], ...] = (
    (_INTERLOCK, 0),  # no effect in flight; a board that is left like this refuses to arm
    *((name, _TINY_K) for name in GAINS),
    ("MAN_ARM_GESTURE", 0),  # or PX4 silently turns airmode 2 into 1
    ("MC_AIRMODE", 2),  # modes 0 and 1 desaturate before adding yaw, which bends feasible commands
    ("MC_YAW_TQ_CUTOFF", 0.0),  # a filter on yaw torque delays every motor; absent before v1.16
    *((name, _TINY_K) for name in GAINS),
    *((name, 0.0) for name in _INTEGRAL_LIMITS),  # clears what the integrator holds
    ("MC_AIRMODE", 2),
    *((name, 0.0) for name in _INTEGRAL_LIMITS),
)
# Each of these failsafes would leave Offboard. The companion watches battery and fence itself.
_FAILSAFES_OFF = {
    "COM_LOW_BAT_ACT": 0,
    "GF_ACTION": 0,
    "NAV_DLL_ACT": 0,
    "COM_FLTT_LOW_ACT": 0,
    "COM_WIND_MAX_ACT": 0,
}
_RC_LOSS_EXCEPT_OFFBOARD, _STICKS_LEAVE_OFFBOARD = 4, 2
CHANGED_NAMES = (*dict(_BURST), *_FAILSAFES_OFF, "COM_RCL_EXCEPT", "COM_RC_OVERRIDE")
NAMES = (*CHANGED_NAMES, *(f"MC_{axis}RATE_{term}" for axis in _AXES for term in ("P", "FF")))
OPTIONAL_NAMES = ("MC_YAW_TQ_CUTOFF",)


def takeover_writes(originals: Values) -> list[tuple[str, int | float]]:
    """What to send, in order, leaving out what the board lacks or already has."""
    writes = [
        *_BURST,
        *_FAILSAFES_OFF.items(),
        ("COM_RCL_EXCEPT", int(originals.get("COM_RCL_EXCEPT", 0)) | _RC_LOSS_EXCEPT_OFFBOARD),
        ("COM_RC_OVERRIDE", int(originals.get("COM_RC_OVERRIDE", 0)) & ~_STICKS_LEAVE_OFFBOARD),
    ]
    return [
        (name, value)
        for name, value in writes
        if name in originals and not same_value(originals[name], value)
    ]


def torque_per_setpoint(values: Values) -> Array:
    return np.array([_TINY_K * values[f"MC_{axis}RATE_P"] + values[f"MC_{axis}RATE_FF"] for axis in _AXES])


def has_pass_through_gains(values: Values) -> bool:
    return any(values.get(name, 1.0) < 1e-3 for name in GAINS)


class PassThrough:
    """Sets and restores the parameters. PX4 saves them even in flight, so the originals go on our disk."""

    def __init__(self, parameters: Parameters, backup_path: Path, board_uid: str, now_s: float) -> None:
        """Call once the parameters are read. A board that was left in pass-through is restored."""
        self.engaged = False
        self.restoring = False
        self.problem = ""  # why the originals are not safe
        self._parameters, self._path, self._uid = parameters, backup_path, board_uid
        self._originals: dict[str, int | float] = {}
        self._wanted: dict[str, int | float] = {}
        self._tried_s = self._engaged_s = now_s - 1.0
        try:
            self._on_disk = read_backup(backup_path)
        except InputError:
            self._on_disk = None  # a healthy board's values replace it; otherwise it stays, to be looked at
        saved, values = self._on_disk, parameters.values
        if saved and saved.board_uid == board_uid:
            interlocked = saved.in_flight and values[_INTERLOCK] != saved.values.get(_INTERLOCK)
            if has_pass_through_gains(values) or interlocked:
                self._originals, self.restoring = dict(saved.values), True
                self._wanted = dict(takeover_writes(self._originals))

    def engage(self, now_s: float) -> None:
        writes = takeover_writes(self._originals)
        self.engaged, self.restoring, self._wanted, self._engaged_s = True, False, dict(writes), now_s
        for name, value in writes:
            if name in dict(_BURST):
                self._parameters.write(name, value, now_s)

    def release(self, now_s: float) -> None:
        """Start restoring. The gains go first and twice, for a vehicle that is handed back in flight."""
        self.engaged, self.restoring = False, True
        for name in (*GAINS, *GAINS, *reversed(self._wanted)):
            if name != _INTERLOCK:
                self._parameters.write(name, self._originals[name], now_s)

    def poll(self, now_s: float, armed: bool) -> None:
        parameters = self._parameters
        if self.engaged:
            # The failsafes, once the line is clear; then whatever PX4 or a ground station changes.
            clear = now_s - self._engaged_s > _BURST_CLEARS_S and not parameters.unconfirmed
            if clear and (name := next((name for name in self._wanted if not self._is_replaced(name)), None)):
                parameters.write(name, self._wanted[name], now_s)
        elif self.restoring:
            self._restore(now_s)
        elif has_pass_through_gains(parameters.values):
            self.problem = "board left in pass-through, no backup"
        else:
            self._originals = {
                name: parameters.values[name] for name in CHANGED_NAMES if name in parameters.values
            }
            self._save(now_s, armed)

    def _restore(self, now_s: float) -> None:
        """Put back what still has its pass-through value. The interlock lifts after all else is confirmed."""
        parameters = self._parameters
        if parameters.unconfirmed:
            return
        left = [name for name in reversed(self._wanted) if self._is_replaced(name)]
        for name in [name for name in left if name != _INTERLOCK] or left:
            parameters.write(name, self._originals[name], now_s)
        self.restoring = bool(left)

    def _is_replaced(self, name: str) -> bool:
        return same_value(self._parameters.values.get(name), self._wanted[name])

    def _save(self, now_s: float, armed: bool) -> None:
        saved = self._on_disk
        current = saved is not None and saved.board_uid == self._uid and saved.values == self._originals
        if saved and saved.in_flight == armed and (current or (armed and not self.problem)):
            self.problem = ""  # in flight the disk is left alone: a value tuned since is saved after landing
        elif now_s - self._tried_s >= 1.0 or not self.problem:
            self._tried_s = now_s
            try:
                backup = Backup(board_uid=self._uid, in_flight=armed, values=self._originals)
                write_backup(self._path, backup)
                self._on_disk, self.problem = backup, ""
            except OSError as error:
                self.problem = "" if current else f"backup: {error.strerror}"
                if saved and current:
                    self._on_disk = saved.model_copy(update={"in_flight": armed})
