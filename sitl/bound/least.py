"""The two questions: how little height must be lost, and how slowly the ground can be met."""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from sitl.bound.dynamics import AIR, DROP, RATE, WIND, step_function
from sitl.bound.first_guess import first_guess
from sitl.bound.program import Problem
from sitl.bound.shooting import Path, improve
from sitl.world.moment import Moment

_RECOVERY_S, _LONGEST_S = 3.0, 9.0
_STEP_S, _STEP_RAD = 0.03, 0.85  # at most, and the most that the body may turn in one
_MOST_STEP_RAD = 1.15  # a faster tumble is ruled out, as the optimiser would live off the integration's error
_STRETCH = 1.5  # a descent may last this many times as long as the first guess's
_STILL_SINKING_M = 0.01  # in the last step


class Bound(NamedTuple):
    """None where the optimiser found no answer."""

    least_altitude_loss_m: float | None
    least_touchdown_speed_mps: float | None


def bound_of(moment: Moment, true_margin: float | None) -> Bound:
    """A vehicle that can stop its fall above the ground and hover can also touch down at no speed."""
    clearance_m = max(moment.height_m - moment.body.leg_height_m, 0.0)
    if true_margin is None or true_margin >= 1.0:
        path = least_loss(moment)
        if path is None:
            return Bound(None, None)
        if path.free < clearance_m:
            return Bound(max(path.free, 0.0), 0.0)
    path = least_speed(moment, clearance_m)
    return Bound(
        clearance_m, float(np.linalg.norm(path.states[-1, AIR] + path.states[-1, WIND])) if path else None
    )


def least_loss(moment: Moment) -> Path | None:
    """As if there were no ground. Its free number is the deepest drop."""
    high = moment.model_copy(update={"height_m": 1e3})
    step_s, step, path = _step_s(high), step_function(high), None
    problem = Problem(
        lambda state, throttles, _: step(ca.vertcat(state, 0, 0, 0), throttles, step_s)[: WIND.start],
        lambda state, deepest_m: ca.vertcat(deepest_m - state[DROP], _turn_room(state, step_s)),
        lambda state, deepest_m: ca.SX(0, 1),
        lambda state, deepest_m: deepest_m,
    )
    for duration_s in (_RECOVERY_S, _LONGEST_S):
        states, throttles = first_guess(high, round(duration_s / step_s), step_s)
        path = improve(problem, Path(states[:, DROP].max() + 0.1, states[:, : WIND.start], throttles)) or path
        if path and (
            path.states[-1, DROP] - path.states[-2, DROP] < _STILL_SINKING_M or path.free > moment.height_m
        ):
            break
    return path


def least_speed(moment: Moment, clearance_m: float) -> Path | None:
    """Down to the ground. Its free number is the length of a step, in shares of the longest."""
    step_s, step = _step_s(moment), step_function(moment)
    states, throttles = first_guess(moment, round(_LONGEST_S / step_s), step_s / _STRETCH, clearance_m + 1e-3)
    problem = Problem(
        lambda state, throttles, share: step(state, throttles, share * step_s),
        lambda state, share: ca.vertcat(clearance_m + 0.01 - state[DROP], _turn_room(state, step_s)),
        lambda state, share: ca.vertcat(state[DROP] - clearance_m, share - 0.05, 1.0 - share),
        lambda state, share: ca.sqrt(ca.sumsqr(state[AIR] + state[WIND]) + 0.1**2),
    )
    return improve(problem, Path(1.0 / _STRETCH, states, throttles))


def _turn_room(state: ca.SX, step_s: float) -> ca.SX:
    return 1.0 - ca.sumsqr(state[RATE]) * (step_s / _MOST_STEP_RAD) ** 2


def _step_s(moment: Moment) -> float:
    states, _ = first_guess(moment, round(_RECOVERY_S / _STEP_S), _STEP_S)
    fastest_rad_s = math.hypot(*states[-1, RATE])
    return min(_STEP_S, _STEP_RAD / max(fastest_rad_s, 1.0), 2.0 * moment.body.rotor_lag_s)
