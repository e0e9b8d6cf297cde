"""The three-rotor flight, from the takeover to the landing or the hand-back."""

import math
from dataclasses import replace

import numpy as np

from companion.config import CompanionConfig
from companion.control.controller import Controller
from companion.estimation.navigator import Navigator
from companion.guidance.destinations import Destinations
from companion.guidance.reference import Guidance
from companion.results import Decision, Estimate, Phase
from companion.supervision.hand_back import HandBack, Progress
from companion.supervision.touchdown import TouchdownDetector
from spinhold.rotations import Array
from spinhold.samples import BoardStatus, ImuSample, Order

_SETTLED_S = 0.5
_BLIND_TUMBLE_S, _BLIND_FOR_GOOD_S = 0.2, 3.0
_POLICY_OF_ORDER = {Order.HOLD: "hold", Order.LAND: "land", Order.RETURN: "home", Order.CONTINUE: "mission"}
_NO_HAND_BACK = {
    Progress.REFUSED: "motor {motor} is dead",
    Progress.UNSETTLED: "cannot come to rest",
    Progress.DISORIENTED: "autopilot's tilt is wrong",
}


class ThreeRotorFlight:
    def __init__(
        self,
        config: CompanionConfig,
        controller: Controller,
        navigator: Navigator,
        destinations: Destinations,
        estimate: Estimate,
        motor: int,
        mission_index: int,
        drill: bool,
    ) -> None:
        self.phase = Phase.RECOVERING
        self._config, self._controller, self._navigator = config, controller, navigator
        self._motor = motor
        self._guidance = Guidance(config, estimate, destinations, mission_index)
        self._touchdown = TouchdownDetector(config.vehicle)
        self._notices = self._guidance.notices
        self._t_s = self._sighted_s = estimate.t_s
        self._seen_s = math.inf  # when vision last held the position, once it has
        self._hand_back: HandBack | None = None
        self._hand_back_s = estimate.t_s + config.drill.duration_s if drill else math.inf
        self._surplus_n = self._settled_s = 0.0
        self._source = ""  # of the position, as the operator last heard
        self._told_erratic = False
        self._must_land = ""  # the reason, once there is one
        self._guidance.follow("hold" if drill else config.guidance.policy, estimate.t_s)

    def obey(self, order: Order) -> None:
        if self.phase in (Phase.LANDED, Phase.HANDING_BACK):
            return
        if order is Order.HAND_BACK and self._config.control.law == "paper":
            self._notices.append("refused: the paper's law cannot test a motor")
        elif order is Order.HAND_BACK:
            self._hand_back_s = self._t_s
        elif self._must_land:
            self._notices.append(f"refused: {self._must_land}")
        elif order in _POLICY_OF_ORDER:
            self._guidance.follow(_POLICY_OF_ORDER[order], self._t_s)

    def react(self, imu: ImuSample) -> Array | None:
        return None if self.phase is Phase.LANDED else self._controller.react(imu.t_s, imu.gyro_rad_s)

    def step(self, imu: ImuSample, estimate: Estimate, status: BoardStatus, rotor_speeds: Array) -> Decision:
        self.react(imu)
        dt_s, self._t_s = min(estimate.t_s - self._t_s, 0.05), estimate.t_s
        has_range = self._navigator.has_range
        if self.phase is Phase.RECOVERING:
            self._settled_s = self._settled_s + dt_s if self._controller.settled else 0.0
        recovered = self._settled_s > _SETTLED_S
        blind = self._watch_resources(status, recovered)
        steered = estimate
        if not estimate.horizontal_valid and self._navigator.can_brake:
            steered = replace(estimate, horizontal_valid=True)
        setpoint = self._guidance.update(steered, dt_s, recovered, blind, has_range)
        descending = self._guidance.landing or blind
        touched = self._touchdown.update(estimate, imu.accel_mps2.item(2), rotor_speeds, has_range, dt_s)
        if self.phase is not Phase.LANDED:
            if status.killed and (touched or estimate.height_m < self._config.detection.min_height_m):
                self.phase = Phase.LANDED  # or releasing the switch would start the motors at full power
                self._notices.append("killed: disarming")
            elif touched and descending:
                self.phase = Phase.LANDED
                self._notices.append("landed")
            elif recovered and not self._try_hand_back(estimate, dt_s):
                self.phase = Phase.LANDING if descending else Phase.FLYING
        if self._hand_back:
            setpoint.fourth_rotor_n = self._hand_back.probe_n
            setpoint.stop_spin = self._hand_back.progress is not Progress.PROBING
        if self.phase is Phase.LANDED:
            thrusts_n = np.zeros(4)
        else:
            thrusts_n = self._controller.update(steered, setpoint, status.command_delay_s)
        notices = tuple(self._notices)
        self._notices.clear()
        return Decision(estimate, self.phase, self._motor, thrusts_n, setpoint.position_m, notices)

    def _watch_resources(self, status: BoardStatus, recovered: bool) -> bool:
        """Land sooner when the battery or the estimate require it. True while nothing holds the position."""
        navigator = self._navigator
        if navigator.vision_erratic and not (self._told_erratic or self._guidance.landing):
            self._told_erratic = True
            self._notices.append("vision is erratic: set aside")
        source = "vision" if navigator.has_vision else "GPS" if navigator.has_gps else "nothing"
        if source == "vision":
            self._seen_s = self._t_s
        elif not (recovered or self._source) and self._t_s - self._seen_s > _BLIND_TUMBLE_S:
            self._source = "nothing yet"
            self._notices.append("no vision: recovering first")
        if source != "nothing" or not recovered:
            self._sighted_s = self._t_s
        # Vision comes and goes near the ground, and the vehicle is descending already.
        expected = source == "nothing" and self._guidance.landing and self._source in ("vision", "GPS")
        if recovered and source != self._source and not expected and self.phase is not Phase.LANDED:
            if source == "nothing":
                self._notices.append("no vision or GPS: descending")
            elif self._source or source == "GPS":
                self._notices.append(f"navigating by {source}")
            self._source = source
        if not self._must_land:
            if self._t_s - self._sighted_s > _BLIND_FOR_GOOD_S:
                self._must_land = "position lost"
            elif status.battery_fraction < self._config.guidance.battery_reserve:
                self._must_land = "battery low"
            if self._must_land and not self._guidance.landing:
                self._notices.append(self._must_land)
                self._guidance.follow("land", self._t_s)
                self._guidance.landing = True
        return self._t_s > self._sighted_s

    def _try_hand_back(self, estimate: Estimate, dt_s: float) -> bool:
        """True while a hand-back sets the phase."""
        surplus_n = self._controller.fourth_rotor_surplus_n
        self._surplus_n += (surplus_n - self._surplus_n) * dt_s / 0.3
        if self._hand_back is None:
            if self._t_s < self._hand_back_s:
                return False
            self._hand_back = HandBack(self._config.vehicle.weight_n, self._surplus_n)
            self._notices.append(f"testing motor {self._motor}")
            if not self._must_land:
                self._guidance.follow("hold", self._t_s)
        progress = self._hand_back.update(estimate, surplus_n, self._navigator.autopilot_tilt_agrees, dt_s)
        if progress in _NO_HAND_BACK:
            self._hand_back, self._hand_back_s = None, math.inf
            self._notices.append(f"{_NO_HAND_BACK[progress].format(motor=self._motor)}: no hand-back")
            self._guidance.follow("land" if self._must_land else self._config.guidance.policy, self._t_s)
            return False
        self.phase = Phase.STANDBY if progress is Progress.DONE else Phase.HANDING_BACK
        if progress is Progress.DONE:
            self._notices.append("handed back to the autopilot")
        return True
