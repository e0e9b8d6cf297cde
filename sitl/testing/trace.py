"""Records how an autopilot turns rate setpoints into motor outputs: `python -m sitl.testing.trace > FILE`.

The trace from PX4 is kept with the tests, and the built-in board must reproduce it.
"""

import json
from typing import Any

import numpy as np

from mavlink_bridge.link.wire import AUTOPILOT, COMPANION, Wire, mavlink
from mavlink_bridge.px4.modes import Mode
from mavlink_bridge.px4.parameters import pack_value
from sitl.flight import Flight, open_flight
from sitl.hosts.onboard import Record
from sitl.scenario import load_scenario
from spinhold.rotations import GRAVITY_MPS2, Array
from spinhold.samples import CameraSample

_AXES = ("ROLL", "PITCH", "YAW")
_NEUTRAL = np.array([0.0, 0.0, 0.0, 0.4])
_SETTLE_STEPS, _HOLD_STEPS, _SETPOINTS = 800, 6, 25
_PHASES: dict[str, dict[str, int | float]] = {
    "airmode 0": {
        **{f"MC_{axis}RATE_{term}": value for axis in _AXES for term, value in (("K", 0.0), ("FF", 1.0))},
        **{f"MC_{axis[0]}R_INT_LIM": 0.0 for axis in _AXES},
        "MC_YAW_TQ_CUTOFF": 0.0,
    },
    "airmode 2 with the arming gesture": {"MAN_ARM_GESTURE": 1, "MC_AIRMODE": 2},
    "airmode 2": {"MAN_ARM_GESTURE": 0, "MC_AIRMODE": 2},
}


class _Puppeteer:
    """Sits in the companion's place, while the vehicle is held still in the air."""

    def __init__(self, flight: Flight) -> None:
        self.record = Record()
        self._world, self._wire = flight.world, Wire(1, COMPANION)
        self._world.onboard = self
        self._place = self._world.plant.state.copy()
        self._place[3:6] = self._place[10:13] = 0.0

    def run(self, arrivals: list[tuple[float, bytes]], until_s: float) -> list[tuple[float, bytes]]:
        return [(until_s, packet) for packet in self._wire.drain()]

    def show(self, delivered_s: float, sample: CameraSample) -> None: ...

    def close(self) -> None: ...

    def write(self, values: dict[str, int | float]) -> None:
        for name, value in values.items():
            self._wire.mav.param_set_send(1, AUTOPILOT, name.encode(), *pack_value(value))

    def enter_offboard(self) -> None:
        self.hold(_NEUTRAL, 50)
        mode = mavlink.MAV_CMD_DO_SET_MODE, 0, *Mode.OFFBOARD.command_params
        self._wire.mav.command_long_send(1, AUTOPILOT, *mode, 0, 0, 0, 0)

    def hold(self, setpoint: Array, steps: int) -> list[float]:
        """The motor outputs after so many steps of one setpoint."""
        plant, mask = self._world.plant, mavlink.ATTITUDE_TARGET_TYPEMASK_ATTITUDE_IGNORE
        for _ in range(steps):
            self._wire.mav.set_attitude_target_send(0, 1, AUTOPILOT, mask, (1, 0, 0, 0), *setpoint)
            self._world.step()
            plant.state[:], plant.angular_acceleration_rad_s2[:] = self._place, 0.0
            plant.specific_force_mps2[:] = 0.0, 0.0, -GRAVITY_MPS2
        return list(self._world.outputs.round(3).tolist())


def record_trace(autopilot: str) -> dict[str, Any]:
    """Many of the setpoints saturate a motor, which is where the airmodes differ."""
    setpoints = np.random.default_rng(0).uniform([-0.5] * 3 + [0.15], [0.5] * 3 + [0.85], (_SETPOINTS, 4))
    scenario = load_scenario(None, {"companion_on": False, "link.loss": 0.0})
    trace: dict[str, Any] = {"version": 1, "setpoints": setpoints.round(3).tolist(), "outputs": {}}
    with open_flight(scenario, 0, autopilot) as flight:
        flight.run(flight.script.prepare())
        flight.run(flight.script.take_off())
        board = _Puppeteer(flight)
        board.enter_offboard()
        for name, values in _PHASES.items():
            board.write(values)
            board.hold(_NEUTRAL, _SETTLE_STEPS)
            trace["outputs"][name] = [board.hold(setpoint, _HOLD_STEPS) for setpoint in setpoints.round(3)]
        board.hold(_NEUTRAL, _SETTLE_STEPS)
        rolling, rows = np.array([0.2, 0.0, 0.0, 0.5]), []
        for gain in (0.8, 0.6, 0.4, 0.2):
            board.write({"MC_ROLLRATE_FF": gain})
            rows.append(board.hold(rolling, 25))
        trace["outputs"]["four quick writes, and a second later"] = [*rows, board.hold(rolling, 250)]
    return trace


if __name__ == "__main__":
    print(json.dumps(record_trace("px4")).replace("]], ", "]],\n"))
