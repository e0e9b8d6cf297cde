"""An optimal control problem as a nonlinear program, in the order of stages that FATROP needs."""

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from sitl.bound.dynamics import RATE
from spinhold.rotations import Array

# Without a small cost on the throttles and the wobble, the answer is not unique and the solvers wander.
_THROTTLE_COST, _USUAL_THROTTLE, _WOBBLE_COST = 5e-4, 0.8, 2.5e-6
_OfState = Callable[[ca.SX, ca.SX], ca.SX]  # and of the free number


@dataclass(frozen=True)
class Problem:
    """Besides the throttles, one number is free: the deepest drop, or the length of a step."""

    step: Callable[[ca.SX, ca.SX, ca.SX], ca.SX]  # of the state, the throttles and that number
    room: _OfState  # may never be negative
    end_room: _OfState  # nor may this, at the end
    end_cost: _OfState


class Program:
    """The free number is a last state, which never changes.

    Nearly all of a solver's time goes on the step's derivatives. Worked out for one stage, with their zeros
    and their symmetry, they cost under half of what CasADi makes from the whole program.
    """

    def __init__(self, problem: Problem, start: Array, steps: int) -> None:
        size = len(start) + 1
        stage, weights = ca.SX.sym("stage", size + 4), ca.SX.sym("weights", size)
        state, own, free = stage[:size], stage[: size - 1], stage[size - 1]
        after = ca.cse(ca.vertcat(problem.step(own, stage[size:], free), free))
        advance = ca.Function("advance", [stage], [after])
        self._slope = ca.Function("slope", [stage], [ca.jacobian(after, stage)], {"cse": True})
        curvature = ca.triu(ca.hessian(ca.dot(weights, after), stage)[0])
        self._curvature = ca.Function("curvature", [stage, weights], [curvature], {"cse": True})
        room = ca.Function("room", [state], [problem.room(own, free)])
        end = ca.Function("end", [state], [problem.end_room(own, free), problem.end_cost(own, free)])

        self._stages, last = [ca.MX.sym("stage", size + 4) for _ in range(steps)], ca.MX.sym("last", size)
        states, (end_room, cost) = [*(each[:size] for each in self._stages), last], end(last)
        # Each step's constraint is its next state here. What the step gives is taken off below.
        constraints, self._step_rows, self.equality = list[ca.MX](), list[int](), list[bool]()

        def require(value: ca.MX, is_zero: bool) -> None:
            constraints.append(value)
            self.equality += [is_zero] * value.numel()

        for k, each in enumerate(self._stages):
            self._step_rows += range(len(self.equality), len(self.equality) + size)
            require(states[k + 1], True)
            if k == 0:
                require(states[0][:-1] - start, True)
            require(room(states[k]), False)
            cost += _THROTTLE_COST * ca.sumsqr(each[size:] - _USUAL_THROTTLE)
            cost += _WOBBLE_COST * ca.sumsqr(each[RATE][:2])
        require(ca.vertcat(room(last), end_room), False)
        self._size, self._simple, rows = size, ca.vertcat(*constraints), self._step_rows
        self._into_rows = ca.DM.triplet(
            rows, range(len(rows)), np.ones(len(rows)), len(self.equality), len(rows)
        )
        values = self._simple - self._into_rows @ ca.vertcat(*map(advance, self._stages))
        self.parts = {"x": ca.vertcat(*self._stages, last), "f": cost, "g": values}

    def derivatives(self, solver: str) -> dict[str, ca.Function]:
        """Under the names by which CasADi asks for them, and in the form that `solver` takes."""
        x, cost, values, size = self.parts["x"], self.parts["f"], self.parts["g"], self._size
        none, of_cost, of_values = (
            ca.MX.sym("p", 0),
            ca.MX.sym("of_cost"),
            ca.MX.sym("of_values", values.numel()),
        )
        slopes = ca.diagcat(*map(self._slope, self._stages), ca.MX(0, size))
        jacobian = ca.jacobian(self._simple, x) - self._into_rows @ slopes
        weights = ca.vertsplit(of_values[self._step_rows], size)
        upper = ca.triu(ca.hessian(of_cost * cost + ca.dot(of_values, self._simple), x)[0])
        upper -= ca.diagcat(*map(self._curvature, self._stages, weights), ca.MX(size, size))
        gradient = ca.gradient(of_cost * cost + ca.dot(of_values, values), x)
        second = [gradient, ca.triu2symm(upper)] if solver == "fatrop" else [upper]
        return {
            "nlp_jac_g": ca.Function("nlp_jac_g", [x, none], [values, jacobian]),
            "nlp_hess_l": ca.Function("nlp_hess_l", [x, none, of_cost, of_values], second),
        }
