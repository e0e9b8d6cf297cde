"""The battery's charge: PX4's own figure, or else one from the voltage, by PX4's default curve."""

import math

from mavlink_bridge.link.wire import Message
from mavlink_bridge.px4.requirements import Problem

_EMPTY_V, _CHARGED_V, _CELL_OHMS = 3.6, 4.05, 0.005
_MOST_CELL_V = 4.4  # so a doubtful pack is taken for a smaller, fuller one, and never forces a landing
_USUAL_SAG_V, _SMOOTHS_S = 0.2, 4.0  # a cell's, in flight with no current sensor
_TOLD_MV = range(3000, 0xFFFF)
_BY_VOLTAGE = Problem(
    "battery is judged by voltage alone",
    "PX4 tells no charge. Set BAT1_N_CELLS, under Power in QGroundControl.",
)
_UNWATCHED = Problem(
    "no battery reading",
    "Nothing will land the vehicle before it is empty. Fit a power module, or set COM_FLT_TIME_MAX.",
)


class Charge:
    def __init__(self) -> None:
        self.fraction = math.nan
        self.warnings: list[Problem] = []
        self._cells, self._cell_v, self._heard_s = 0, math.nan, -math.inf

    def handle(self, message: Message, now_s: float, armed: bool) -> None:
        """Take a SYS_STATUS."""
        if message.battery_remaining >= 0:
            self.fraction, self.warnings, self._cells = message.battery_remaining / 100, [], 0
        elif message.voltage_battery in _TOLD_MV:
            self.fraction, self.warnings = self._by_voltage(message, now_s, armed), [_BY_VOLTAGE]
        else:
            self.fraction, self.warnings, self._cells = math.nan, [_UNWATCHED], 0
        self._heard_s = now_s

    def _by_voltage(self, message: Message, now_s: float, armed: bool) -> float:
        """While armed it never rises, and the cells are not counted again."""
        volts, begins = message.voltage_battery / 1000, not (armed and self._cells)
        if begins:
            self._cells = math.ceil(volts / _MOST_CELL_V)
        amperes = message.current_battery / 100
        cell_v = volts / self._cells + (_CELL_OHMS * amperes if amperes > 0.0 else _USUAL_SAG_V * armed)
        share = min((now_s - self._heard_s) / _SMOOTHS_S, 1.0)
        self._cell_v = cell_v if begins else self._cell_v + share * (cell_v - self._cell_v)
        fraction = round((self._cell_v - _EMPTY_V) / (_CHARGED_V - _EMPTY_V), 2)
        return max(min(fraction, 1.0 if begins else self.fraction), 0.0)
