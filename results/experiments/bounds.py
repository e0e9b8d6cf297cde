"""The yardstick, for the flights whose figures need it."""

from collections.abc import Callable
from dataclasses import replace

from results.experiment import Experiment
from results.experiments.flights import Flights
from results.store import Row
from sitl.campaigns.batch import Result
from sitl.campaigns.files import PlannedFlight
from sitl.flight import fly
from sitl.world.moment import Moment

AMPLE_MARGIN, NEAR_THE_BOUND_M = 1.25, 2.0


def has_ample_thrust(row: Row) -> bool:
    return row["failure_s"] is not None and (row["true_margin"] or 0.0) >= AMPLE_MARGIN


def cannot_hover(row: Row) -> bool:
    return row["failure_s"] is not None and row["true_margin"] is not None and row["true_margin"] < 1.0


def may_be_far_from_its_bound(row: Row) -> bool:
    """No bound is below 0, so a landing that lost little height is near its own."""
    is_near = row["outcome"] == "landed" and row["altitude_loss_m"] <= NEAR_THE_BOUND_M
    return has_ample_thrust(row) and not is_near


def bounds_of(flights: Flights, parent: str, which: str, is_chosen: Callable[[Row], bool]) -> Experiment:
    again = flights.where(f"{parent}-bound", parent, which, is_chosen)
    how = f"`bound`, for the flights of `{parent}` that {which}"
    return replace(again, how=how, work=solve, reads=(*again.reads, "sitl/bound"))


def solve(flight: PlannedFlight) -> Result:
    """It is flown again, since a stored row lacks the whole state at the failure."""
    from sitl.bound.least import bound_of

    summary = fly(flight.load(), flight.seed, flight.autopilot)
    bound = bound_of(Moment.model_validate(summary.at_failure), summary.true_margin)
    return {"seed": flight.seed, **bound._asdict()}
