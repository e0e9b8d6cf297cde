"""Turns off the failsafes that would leave Offboard, once the vehicle has recovered, and puts them back.

No landing depends on these writes. Each can stall the link while PX4 saves it, so they go one at a time.
"""

import math

from mavlink_bridge.px4 import termination
from mavlink_bridge.px4.backup import BackupKeeper
from mavlink_bridge.px4.limits import FLIGHT_TIME
from mavlink_bridge.px4.mixer import Values
from mavlink_bridge.px4.parameters import Parameters, same_value
from mavlink_bridge.px4.pass_through import PASS_THROUGH_VALUES, has_pass_through_gains
from mavlink_bridge.px4.requirements import EXCEPT_OFFBOARD, STICKS_LEAVE_OFFBOARD

_INTERLOCK = "COM_ARMABLE"  # no effect in flight; a board that is left with failsafes off refuses to arm
# In the order of writing. The companion watches the battery, the fence and the time itself.
_OFF: dict[str, int | float] = {
    _INTERLOCK: 0,
    "GF_ACTION": 0,
    "MAN_OVERRIDE_SPD": -1.0,
    "COM_LOW_BAT_ACT": 0,
    "NAV_DLL_ACT": 0,
    "COM_FLTT_LOW_ACT": 0,
    "COM_WIND_MAX_ACT": 0,
    FLIGHT_TIME: -1,
}
FAILSAFE_NAMES = (*_OFF, "COM_RCL_EXCEPT", "COM_DLL_EXCEPT", "COM_RC_OVERRIDE")
_PACE_S = 0.25  # between writes while armed
_SAVES_AFTER_S, _SAVES_EVERY_S = 0.3, 2.0  # PX4 saves so long after a write, and at most so often
# A write in the middle of a save makes PX4 report an error and save again. That hangs its SITL on SIH.
_BEFORE_A_SAVE_S, _AFTER_A_SAVE_S = 0.05, 0.15


def values_in_spin(originals: Values) -> dict[str, int | float]:
    """What replaces the originals, leaving out what is right already.

    Offboard's two bits belong on the board before the flight. They are here for a board that lacks them.
    """
    wanted = {
        _INTERLOCK: 0,
        **termination.IN_SPIN,  # among the originals only with a parachute
        **_OFF,
        "COM_RCL_EXCEPT": int(originals.get("COM_RCL_EXCEPT", 0)) | EXCEPT_OFFBOARD,
        "COM_RC_OVERRIDE": int(originals.get("COM_RC_OVERRIDE", 0)) & ~STICKS_LEAVE_OFFBOARD,
        **PASS_THROUGH_VALUES,  # among the originals only in a backup of Spinhold 0.1
    }
    if int(originals.get("COM_DLL_EXCEPT", 0)) & EXCEPT_OFFBOARD:
        del wanted["NAV_DLL_ACT"]
    if originals.get(FLIGHT_TIME, 0) <= 0:
        del wanted[FLIGHT_TIME]
    return {
        name: value
        for name, value in wanted.items()
        if name in originals and not same_value(originals[name], value)
    }


class Failsafes:
    """PX4 saves parameters even in flight, so nothing is written unless the originals are on our disk."""

    def __init__(
        self, parameters: Parameters, keeper: BackupKeeper, board_uid: str, has_parachute: bool = False
    ) -> None:
        """Call once the parameters are read. A board that an earlier run left changed is restored."""
        self._parameters, self._keeper, self._uid = parameters, keeper, board_uid
        self._names = (*FAILSAFE_NAMES, *termination.IN_SPIN) if has_parachute else FAILSAFE_NAMES
        self._originals: dict[str, int | float] = {}
        self._wanted: dict[str, int | float] = {}
        self._changed: list[str] = []  # all that was sent, whether or not the board confirmed it
        self._written_s = self._saves_s = -math.inf
        saved, values = keeper.on_disk, parameters.values
        if saved and saved.board_uid == board_uid:
            interlocked = saved.in_flight and values[_INTERLOCK] != saved.values.get(_INTERLOCK)
            # Lifting the interlock by hand must not leave a parachute without its trigger.
            untriggered = saved.in_flight and any(
                values.get(name) == value != saved.values.get(name, value)
                for name, value in termination.IN_SPIN.items()
            )
            if has_pass_through_gains(values) or interlocked or untriggered:
                self._originals, self._wanted = dict(saved.values), values_in_spin(saved.values)
                self._changed = [name for name in self._wanted if self._is_replaced(name)]

    @property
    def changed(self) -> bool:
        """The board may still differ from its originals."""
        return bool(self._changed)

    @property
    def saved_s(self) -> float:
        """When the board will surely have saved the last write."""
        return self._written_s + _SAVES_AFTER_S + _SAVES_EVERY_S

    def turn_off(self, now_s: float) -> None:
        """Call all through the spin: PX4 or a ground station may turn one on again."""
        if not self._may_write(now_s, _PACE_S) or not self._keeper.holds(self._uid, self._originals):
            return
        left = [name for name in self._wanted if not self._is_replaced(name)]
        if left and len(self._wanted) > 1:  # the interlock alone would guard nothing
            if left[0] not in self._changed:
                self._changed.append(left[0])
            self._write(left[0], self._wanted[left[0]], now_s)

    def stand_by(self, now_s: float, armed: bool) -> None:
        """Restore what was changed, and from then on keep the backup up to date."""
        values = self._parameters.values
        if self._changed:
            self._restore(now_s, _PACE_S if armed else 0.1 * _PACE_S)
        elif not has_pass_through_gains(values):
            self._originals = {name: values[name] for name in self._names if name in values}
            self._wanted = values_in_spin(self._originals)
            self._keeper.keep(self._uid, self._originals, armed, now_s)

    def _restore(self, now_s: float, pace_s: float) -> None:
        """Newest first, so the interlock lifts after all else. A value that the operator set since stays."""
        name, parameters = self._changed[-1], self._parameters
        if name not in parameters.unconfirmed and not self._is_replaced(name):
            self._changed.pop()
        elif self._may_write(now_s, pace_s):
            self._write(name, self._originals[name], now_s)

    def _may_write(self, now_s: float, pace_s: float) -> bool:
        is_saving = -_BEFORE_A_SAVE_S < now_s - self._saves_s < _AFTER_A_SAVE_S
        return now_s - self._written_s >= pace_s and not is_saving

    def _write(self, name: str, value: int | float, now_s: float) -> None:
        if now_s > self._saves_s:
            self._saves_s = max(now_s + _SAVES_AFTER_S, self._saves_s + _SAVES_EVERY_S)
        self._written_s = now_s
        self._parameters.write(name, value, now_s, repeat=False)

    def _is_replaced(self, name: str) -> bool:
        return same_value(self._parameters.values.get(name), self._wanted[name])
