"""After a takeover: goes on asking the named rotor for thrust, and believes what it gives."""

from companion.model.rotors import Use
from companion.model.vehicle_model import VehicleModel
from companion.supervision.residuals import Reading
from spinhold.structs import Struct, shared

_ASKED_WEIGHTS, _READABLE_WEIGHTS = 0.27, 0.1
_ASKS_AT_FIRST_S, _ASKS_EVERY_S, _ASKS_FOR_S, _RISES_S = 1.0, 2.0, 0.4, 0.15
# At full power a stuck rotor is just like a weak one, so that is once asked for less.
_WITHHELD, _KEEPS_GIVING = 0.5, 1.6  # the second is how much healthier a stuck one then seems
_FRESH_S = 0.035  # after the takeover, when a reading no longer holds what caused it
# Shares of what is asked: one that pauses the learning, one that is believed at once, and the least that is.
_STIRS, _ANSWERS, _ANSWERS_FOR_S = 0.2, 0.5, 0.03
# Before the tumble, a share that holds near its best is a weak rotor's, and not one that is running down.
# The opposite rotor is coasting then, which makes the share read low, so a small one is enough.
_UPRIGHT_S, _HOLDS, _HOLDS_NEAR, _HOLDS_FOR_S = 0.18, 0.13, 0.8, 0.04
# Until the first tumble is over, the model's errors can pass for a weak rotor.
_TUMBLES_S, _WEAKLY, _WEAKLY_FOR_S = 0.75, 0.17, 0.15
_FOLLOWS_S = 0.08  # the health's lag
# The health that proves it, unless it had nearly as much at the takeover.
_WHOLE, _BETTER_BY, _SURELY_WHOLE, _WHOLE_FOR_S = 0.75, 0.15, 0.9, 0.25


class RotorTrial(Struct):
    asked_n: float  # of a rotor that is not counted on
    withheld: float  # the share of what a weak one can give that is not asked for
    kept_giving: bool  # as much as before, all the same
    is_near_ground: bool  # whose push would pass for a change in the rotor
    was_missing: bool  # since the takeover; if not, the alarm was false
    obeys: bool  # its thrust follows its commands, as a stuck rotor's does not
    _model: VehicleModel
    _motor: int
    _start_s: float
    _t_s: float
    _health_before: float
    _whole: float
    _answering_s: float
    _weakly_s: float
    _holding_s: float
    _held_share: float
    _whole_s: float
    _stirs: bool

    def __init__(self, model: VehicleModel, motor: int, t_s: float) -> None:
        self._health_before, self.obeys = 1.0, True
        self._model, self._motor, self._start_s, self._t_s = model, motor, t_s, t_s
        # The autopilot could not fly with what the rotor gave at the takeover.
        self._whole = min(max(_WHOLE, model.health[motor - 1] + _BETTER_BY), _SURELY_WHOLE)
        self.ask(t_s, True)

    @property
    def is_proved(self) -> bool:
        return self._whole_s > _WHOLE_FOR_S and self.obeys

    @property
    @shared
    def is_unsettled(self) -> bool:
        """What it gives may be changing, which must not be learned as the vehicle's own."""
        rotors = self._model.rotors
        probed = bool(self.asked_n) and rotors.is_stuck(self._motor)
        return self._stirs or probed or rotors.use(self._motor) is Use.FULL

    @property
    @shared
    def is_listening(self) -> bool:
        in_use = self._model.rotors.use(self._motor) is not Use.NONE
        return bool(self.asked_n) or (in_use and not self.is_near_ground)

    @shared
    def ask(self, t_s: float, may: bool) -> None:
        """Without a pause while the spin builds up, and from then on now and again."""
        model, age_s = self._model, t_s - self._start_s
        may = may and not model.rotors.second
        # PX4's yaw filter takes a moment to let the motor off idle, so a later question begins softly.
        begun = min(max(age_s % _ASKS_EVERY_S - _ASKS_EVERY_S + _ASKS_FOR_S, 0.0) / _RISES_S, 1.0)
        share = (1.0 if age_s < _ASKS_AT_FIRST_S else begun**2) * (may and not self.is_near_ground)
        self.asked_n = share * _ASKED_WEIGHTS * model.weight_n
        health = model.health[self._motor - 1]
        seems_weak = model.rotors.use(self._motor) is Use.FULL and health < _WHOLE
        self.withheld = _WITHHELD * share * (seems_weak and _ASKS_AT_FIRST_S < age_s < _ASKS_EVERY_S)
        self._health_before = self._health_before if self.withheld else health
        self.kept_giving |= health > _KEEPS_GIVING * self._health_before
        if not share:
            self._answering_s, self._weakly_s, self._stirs = 0.0, 0.0, False

    @shared
    def hear(self, reading: Reading, t_s: float) -> None:
        model, motor = self._model, self._motor
        dt_s, self._t_s = min(t_s - self._t_s, 0.01), t_s
        weight_n, age_s = model.weight_n, t_s - self._start_s
        if reading.asked_n < _READABLE_WEIGHTS * weight_n or age_s < _FRESH_S:
            return
        if model.rotors.is_stuck(motor) or model.rotors.second:  # the reading would mislead
            self._whole_s, self._stirs = 0.0, False
            return
        share = reading.given_n / reading.asked_n
        self.was_missing |= share < _ANSWERS and not self._whole_s
        health = model.health[motor - 1]
        if health:
            model.rotors.rate(motor, health + (min(max(share, 0.0), 1.2) - health) * dt_s / _FOLLOWS_S)
            self._whole_s = self._whole_s + dt_s if health > self._whole else 0.0
            self._answering_s, self._weakly_s, self._stirs = 0.0, 0.0, False
            return
        self._whole_s, self._stirs = 0.0, share > _STIRS
        surely = share - 2.0 * reading.sigma_n / reading.asked_n
        self._answering_s = self._answering_s + dt_s if surely > _ANSWERS else 0.0
        self._weakly_s = self._weakly_s + dt_s if surely > _WEAKLY and age_s > _TUMBLES_S else 0.0
        if age_s < _UPRIGHT_S and self._holds(share, surely, dt_s):
            model.rotors.let_steer(motor, share)
        if self._answering_s > _ANSWERS_FOR_S or self._weakly_s > _WEAKLY_FOR_S:
            model.rotors.rate(motor, share)

    @shared
    def _holds(self, share: float, surely: float, dt_s: float) -> bool:
        if surely > _HOLDS and share > _HOLDS_NEAR * self._held_share:
            self._holding_s, self._held_share = self._holding_s + dt_s, max(self._held_share, share)
        else:
            self._holding_s, self._held_share = 0.0, share
        return self._holding_s > _HOLDS_FOR_S
