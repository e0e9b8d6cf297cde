"""Optimal control by direct multiple shooting, solved by CasADi's FATROP, or else by its IPOPT."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from sitl.bound.dynamics import RATE
from sitl.bound.time_limit import within
from spinhold.rotations import Array

# Without a small cost on the throttles and the wobble, the answer is not unique and the solvers wander.
_THROTTLE_COST, _USUAL_THROTTLE, _WOBBLE_COST = 5e-4, 0.8, 2.5e-6
_LIMITS = {"print_level": 0, "max_iter": 200, "mu_init": 1e-3}
_FEASIBLE = 1e-2
_MOST_CPU_S = 120.0  # FATROP can loop for ever inside one iteration
_OfState = Callable[[ca.SX, ca.SX], ca.SX]  # and of the free number


@dataclass(frozen=True)
class Problem:
    """Besides the throttles, one number is free: the deepest drop, or the length of a step."""

    step: Callable[[ca.SX, ca.SX, ca.SX], ca.SX]  # of the state, the throttles and that number
    room: _OfState  # may never be negative
    end_room: _OfState  # nor may this, at the end
    end_cost: _OfState


@dataclass(frozen=True)
class Path:
    free: float
    states: Array  # a row for each step, and one for the end
    throttles: Array


def improve(problem: Problem, guess: Path) -> Path | None:
    """The best path near the guess, from the same start. None if neither solver ends on a possible one."""
    steps, size = len(guess.throttles), guess.states.shape[1]
    program, equality = _program(problem, guess.states[0], steps)
    rows = np.column_stack([guess.states, np.full(steps + 1, guess.free), [*guess.throttles, np.zeros(4)]])
    limits: dict[str, Any] = {
        "lbx": np.tile([-np.inf] * (size + 1) + [0.0] * 4, steps + 1)[:-4],
        "ubx": np.tile([np.inf] * (size + 1) + [1.0] * 4, steps + 1)[:-4],
        "lbg": 0.0,
        "ubg": np.where(equality, 0.0, np.inf),
    }
    solvers: dict[str, dict[str, Any]] = {
        "fatrop": {
            "structure_detection": "auto",
            "equality": equality,
            "fatrop": _LIMITS | {"tolerance": 1e-3},
        },
        "ipopt": {"ipopt": _LIMITS | {"tol": 1e-3, "sb": "yes"}},
    }
    for name, options in solvers.items():
        solver = ca.nlpsol(
            "bound", name, program, options | {"print_time": False, "show_eval_warnings": False}
        )
        if not (found := within(_MOST_CPU_S, partial(_solve, solver, x0=rows.ravel()[:-4], **limits))):
            continue
        unknowns, values = found
        if np.where(equality, np.abs(values), -values).max() < _FEASIBLE:
            best = np.append(unknowns, np.zeros(4)).reshape(steps + 1, -1)
            return Path(best.item(0, size), best[:, :size], best[:-1, size + 1 :])
    return None


def _solve(solver: ca.Function, **arguments: Any) -> tuple[Array, Array]:
    """The unknowns, and the values of the constraints."""
    found = solver(**arguments)
    return found["x"].full().ravel(), found["g"].full().ravel()


def _program(problem: Problem, start: Array, steps: int) -> tuple[dict[str, Any], list[bool]]:
    """In the order of stages that FATROP needs. The free number is a last state, which never changes."""
    state, throttles = ca.SX.sym("state", len(start) + 1), ca.SX.sym("throttles", 4)
    own, free = state[:-1], state[-1]
    after = ca.vertcat(problem.step(own, throttles, free), free)
    advance = ca.Function("advance", [state, throttles], [after], {"cse": True})
    room = ca.Function("room", [state], [problem.room(own, free)])
    end = ca.Function("end", [state], [problem.end_room(own, free), problem.end_cost(own, free)])
    states = [ca.MX.sym("state", len(start) + 1) for _ in range(steps + 1)]
    unknowns, (end_room, cost), constraints = [], end(states[-1]), []
    for k in range(steps):
        unknowns += [states[k], chosen := ca.MX.sym("throttles", 4)]
        constraints.append((states[k + 1] - advance(states[k], chosen), True))
        if k == 0:
            constraints.append((states[0][:-1] - start, True))
        constraints.append((room(states[k]), False))
        cost += _THROTTLE_COST * ca.sumsqr(chosen - _USUAL_THROTTLE) + _WOBBLE_COST * ca.sumsqr(
            states[k][RATE][:2]
        )
    constraints += [(room(states[-1]), False), (end_room, False)]
    program = {
        "x": ca.vertcat(*unknowns, states[-1]),
        "f": cost,
        "g": ca.vertcat(*(g for g, _ in constraints)),
    }
    return program, [is_equal for g, is_equal in constraints for _ in range(g.numel())]
