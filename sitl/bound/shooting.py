"""Optimal control by direct multiple shooting, solved by CasADi's FATROP, or else by its IPOPT."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from sitl.bound.program import Problem, Program
from sitl.bound.time_limit import within
from spinhold.rotations import Array

_LIMITS = {"print_level": 0, "max_iter": 200, "mu_init": 1e-3}
_FEASIBLE = 1e-2
_MOST_CPU_S = 120.0  # FATROP can loop for ever inside one iteration


@dataclass(frozen=True)
class Path:
    free: float
    states: Array  # a row for each step, and one for the end
    throttles: Array


def improve(problem: Problem, guess: Path) -> Path | None:
    """The best path near the guess, from the same start. None if neither solver ends on a possible one."""
    steps, size = len(guess.throttles), guess.states.shape[1]
    program = Program(problem, guess.states[0], steps)
    equality = program.equality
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
        options |= {"print_time": False, "show_eval_warnings": False, "cache": program.derivatives(name)}
        solver = ca.nlpsol("bound", name, program.parts, options)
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
