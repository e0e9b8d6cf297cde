"""After a takeover: finds that the failed rotor is stuck, or not alone, or that another is to blame."""

import numpy as np

from companion.events import Journal, Kind
from companion.model.vehicle_model import VehicleModel
from companion.supervision.obedience import Obedience
from companion.supervision.patterns import given_by
from companion.supervision.residuals import LIFT, Answer
from companion.supervision.rotor_trial import RotorTrial

# In weights. Errors of the model can pass for less than the first, which is flown as a dead rotor.
_STUCK_FROM, _STUCK_DOWN_TO = 0.13, 0.05
_STUCK_FOR_S, _SIZES_FOR_S, _FOLLOWS_S = 0.1, 1.0, 0.15
# Rotors that are slow to brake can seem deaf, and a wrong trim can pass for a thrust. So the lift must agree.
_LOSS_TAKES = 0.5  # of what it is asked
_SPINS_UP_S = 0.6  # a sudden spin takes lift too, until the model has learned that


class Diagnosis:
    def __init__(self, model: VehicleModel, journal: Journal, trial: RotorTrial, motor: int) -> None:
        self._model, self._rotors, self._journal = model, model.rotors, journal
        self._trial, self._motor = trial, motor
        self._stuck_s, self._sizing_s = 0.0, _SIZES_FOR_S
        # What the rotor gives, if the other three are sound.
        self._given_weights = model.rotors.stuck.get(motor, 0.0) * model.rotors.full_weights
        self._obedience = Obedience(motor, self._given_weights)
        self._asked_weights, self._missing_weights = np.zeros(4), 0.0  # of each rotor; of the lift
        self._heard_s = 0.0

    @property
    def is_sizing(self) -> bool:
        """What a stuck rotor gives. The model must not learn meanwhile, or the two would chase each other."""
        return self._motor in self._rotors.stuck and self._sizing_s > 0.0

    def hear(self, answer: Answer) -> int:
        """Returns the motor that has failed in place of the named one, or 0."""
        obedience, motor = self._obedience, self._motor
        if self._rotors.second or self._trial.is_near_ground:
            self._sizing_s = 0.0
            return 0
        obedience.hear(answer)
        self._heard_s += answer.span_s
        share = answer.span_s / _FOLLOWS_S
        self._given_weights += share * (given_by(answer, motor - 1) - self._given_weights)
        self._asked_weights += share * (answer.asked - self._asked_weights)
        self._missing_weights += share * (-answer.surplus.item(LIFT) - self._missing_weights)
        self._trial.obeys = obedience.obeys(motor)
        if motor in self._rotors.stuck:  # the others may then run so near idle that they seem deaf too
            self._review_stuck(answer.span_s)
            return 0
        other = next((each for each in (1, 2, 3, 4) if each != motor and self._is_lost(each)), 0)
        if not other:
            self._watch_for_stuck(answer.span_s)
        elif not obedience.obeys(motor) and (obedience.model_fits or self._lacks_lift_of(other)):
            self._lose_second(other)
        return other if obedience.surely_obeys(motor) else 0

    def _is_lost(self, other: int) -> bool:
        if not self._obedience.is_deaf(other):
            return False
        if other == self._model.opposite(self._motor):
            return True
        is_in_time = self._heard_s > _SPINS_UP_S or self._obedience.surely_obeys(self._motor)
        return is_in_time and self._lacks_lift_of(other)

    def _lacks_lift_of(self, other: int) -> bool:
        known = 0.0 if self._obedience.obeys(self._motor) else self._asked_weights.item(self._motor - 1)
        return self._missing_weights - known > _LOSS_TAKES * self._asked_weights.item(other - 1)

    def _lose_second(self, other: int) -> None:
        self._rotors.rate(self._motor, 0.0)
        self._rotors.lose_second(other)
        opposite = self._model.opposite(self._motor) == other
        self._journal.note(Kind.OPPOSITE_FAILED if opposite else Kind.NEIGHBOUR_FAILED, other)

    def _watch_for_stuck(self, span_s: float) -> None:
        unasked_weights = self._given_weights if self._trial.kept_giving else self._obedience.unasked_weights
        given_weights = min(unasked_weights, self._given_weights)
        seems = self._obedience.seems_deaf(self._motor) and given_weights > _STUCK_FROM
        lifts = self._asked_weights.item(self._motor - 1) - self._missing_weights > _STUCK_DOWN_TO
        self._stuck_s = self._stuck_s + span_s if seems and lifts else 0.0
        if self._stuck_s > _STUCK_FOR_S:
            self._rotors.stick(self._motor, self._given_weights / self._rotors.full_weights)
            self._stuck_s, self._sizing_s = 0.0, _SIZES_FOR_S
            self._trial.kept_giving = False
            self._journal.note(Kind.STUCK, self._motor)

    def _review_stuck(self, span_s: float) -> None:
        obedience, rotors, motor = self._obedience, self._rotors, self._motor
        if abs(self._given_weights - rotors.stuck[motor] * rotors.full_weights) > _STUCK_FROM:
            self._sizing_s = _SIZES_FOR_S
        self._sizing_s -= span_s
        if obedience.surely_obeys(motor):
            rotors.rate(motor, 1.0)
        elif self.is_sizing and self._given_weights < _STUCK_DOWN_TO:
            rotors.rate(motor, 0.0)
        elif self.is_sizing:
            rotors.stick(motor, self._given_weights / rotors.full_weights)
