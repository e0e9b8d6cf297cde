"""After a takeover: finds that the failed rotor is stuck, or not alone, or that another is to blame."""

import math

from companion.events import Journal, Kind
from companion.model.vehicle_model import VehicleModel
from companion.supervision.detector import FailureDetector
from companion.supervision.obedience import Obedience
from companion.supervision.patterns import given_by
from companion.supervision.residuals import LIFT, Answer
from companion.supervision.rotor_trial import RotorTrial
from spinhold.rotations import Array
from spinhold.sample_structs import AnyImu
from spinhold.structs import Struct, array, shared

# In weights. Errors of the model can pass for less than the first, which is flown as a dead rotor.
_STUCK_FROM, _STUCK_DOWN_TO = 0.13, 0.05
_STUCK_FOR_S, _SIZES_FOR_S, _FOLLOWS_S = 0.1, 1.0, 0.15
# Rotors that are slow to brake can seem deaf, and a wrong trim can pass for a thrust. So the lift must agree.
_LOSS_TAKES = 0.5  # of what it is asked
_SPINS_UP_S = 0.6  # a sudden spin takes lift too, until the model has learned that
_STUCK, _OPPOSITE_FAILED = Kind.STUCK.number, Kind.OPPOSITE_FAILED.number
_NEIGHBOUR_FAILED = Kind.NEIGHBOUR_FAILED.number


class Diagnosis(Struct):
    _model: VehicleModel
    _journal: Journal
    _trial: RotorTrial
    _obedience: Obedience
    _motor: int
    _stuck_s: float
    _sizing_s: float
    _heard_s: float
    _given_weights: float  # by the rotor, if the other three are sound
    _asked_weights: Array = array(4)  # of each rotor
    _missing_weights: float  # of the lift

    def __init__(self, model: VehicleModel, journal: Journal, trial: RotorTrial, motor: int) -> None:
        self._model, self._journal, self._trial, self._motor = model, journal, trial, motor
        self._sizing_s = _SIZES_FOR_S
        self._given_weights = model.rotors.stuck.get(motor, 0.0) * model.rotors.full_weights
        self._obedience = Obedience(motor, self._given_weights)

    @property
    @shared
    def is_sizing(self) -> bool:
        """What a stuck rotor gives."""
        return self._model.rotors.is_stuck(self._motor) and self._sizing_s > 0.0

    @property
    @shared
    def is_unsettled(self) -> bool:
        """What the motor gives is being found out. If the model learned too, each would chase the other."""
        return self._trial.is_unsettled or self.is_sizing

    @shared
    def listen(self, detector: FailureDetector, imu: AnyImu, landed: bool) -> int:
        """For each sample. Returns the motor that has failed in place of the named one, or 0."""
        reading, gyro_rad_s = detector.gauge(imu, self._motor), imu.gyro_rad_s
        if reading.asked_n > 0.0 and self._trial.is_listening:
            self._trial.hear(reading, imu.t_s)
        # Past the gyro's range, the gyroscopic torques are too unsure to judge the other rotors by.
        clips = (
            max(abs(gyro_rad_s[0]), abs(gyro_rad_s[1]), abs(gyro_rad_s[2])) > self._model.clipped_from_rad_s
        )
        return self.hear(detector.answer()) if detector.has_answer and not (clips or landed) else 0

    @shared
    def hear(self, answer: Answer) -> int:
        obedience, motor, rotors = self._obedience, self._motor, self._model.rotors
        if rotors.second or self._trial.is_near_ground:
            self._sizing_s = 0.0
            return 0
        obedience.hear(answer)
        self._heard_s += answer.span_s
        share = answer.span_s / _FOLLOWS_S
        self._given_weights += share * (given_by(answer, motor - 1) - self._given_weights)
        for i in range(4):
            self._asked_weights[i] += share * (answer.asked[i] - self._asked_weights[i])
        self._missing_weights += share * (-answer.surplus[LIFT] - self._missing_weights)
        self._trial.obeys = obedience.obeys(motor)
        if rotors.is_stuck(motor):  # the others may then run so near idle that they seem deaf too
            self._review_stuck(answer.span_s)
            return 0
        other = self._lost_motor()
        if not other:
            self._watch_for_stuck(answer.span_s)
        elif not obedience.obeys(motor) and (obedience.model_fits or self._lacks_lift_of(other)):
            self._lose_second(other)
        return other if obedience.surely_obeys(motor) else 0

    @shared
    def _lost_motor(self) -> int:
        is_in_time = self._heard_s > _SPINS_UP_S or self._obedience.surely_obeys(self._motor)
        for other in range(1, 5):
            is_plain = other == self._model.opposite(self._motor) or (
                is_in_time and self._lacks_lift_of(other)
            )
            if other != self._motor and self._obedience.is_deaf(other) and is_plain:
                return other
        return 0

    @shared
    def _lacks_lift_of(self, other: int) -> bool:
        known = 0.0 if self._obedience.obeys(self._motor) else self._asked_weights[self._motor - 1]
        return bool(self._missing_weights - known > _LOSS_TAKES * self._asked_weights[other - 1])

    @shared
    def _lose_second(self, other: int) -> None:
        self._model.rotors.rate(self._motor, 0.0)
        self._model.rotors.lose_second(other)
        opposite = self._model.opposite(self._motor) == other
        self._journal.post(_OPPOSITE_FAILED if opposite else _NEIGHBOUR_FAILED, other, math.nan, -1)

    @shared
    def _watch_for_stuck(self, span_s: float) -> None:
        rotors = self._model.rotors
        unasked_weights = self._given_weights if self._trial.kept_giving else self._obedience.unasked_weights
        given_weights = min(unasked_weights, self._given_weights)
        seems = self._obedience.seems_deaf(self._motor) and given_weights > _STUCK_FROM
        lifts = self._asked_weights[self._motor - 1] - self._missing_weights > _STUCK_DOWN_TO
        self._stuck_s = self._stuck_s + span_s if seems and lifts else 0.0
        if self._stuck_s > _STUCK_FOR_S:
            rotors.stick(self._motor, self._given_weights / rotors.full_weights)
            self._stuck_s, self._sizing_s = 0.0, _SIZES_FOR_S
            self._trial.kept_giving = False
            self._journal.post(_STUCK, self._motor, math.nan, -1)

    @shared
    def _review_stuck(self, span_s: float) -> None:
        obedience, rotors, motor = self._obedience, self._model.rotors, self._motor
        if abs(self._given_weights - rotors.stuck_shares[motor - 1] * rotors.full_weights) > _STUCK_FROM:
            self._sizing_s = _SIZES_FOR_S
        self._sizing_s -= span_s
        if obedience.surely_obeys(motor):
            rotors.rate(motor, 1.0)
        elif self.is_sizing and self._given_weights < _STUCK_DOWN_TO:
            rotors.rate(motor, 0.0)
        elif self.is_sizing:
            rotors.stick(motor, self._given_weights / rotors.full_weights)
