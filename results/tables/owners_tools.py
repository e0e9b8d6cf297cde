"""Whether `init` and `assess` tell an owner the truth."""

from matplotlib.path import Path as Outline

from results.experiments.assessments import CASES, NO_PLAN
from results.experiments.timings import ITEMS, POLICIES
from results.figures import NOTHING, column, landings, median, share, table
from results.store import Row, Store

_FIGURES = {
    "max_thrust_n": "a rotor's full thrust",
    "roll_inertia_kg_m2": "roll inertia",
    "thrust_to_weight": "thrust-to-weight ratio",
    "thrust_margin": "thrust margin",
}


def init(store: Store) -> str:
    vehicles, rows = store["init"], []
    for key, title in _FIGURES.items():
        logs = [log for row in vehicles for log in row[key]]
        covered = share(abs(value - true) <= 2.0 * deviation for value, deviation, true in logs)
        rows.append(
            (title, covered, median((100 * deviation / value for value, deviation, _ in logs), "%", 0))
        )
    thrusts = [row["max_thrust_n_together"] for row in vehicles]
    effects = [row["max_thrust_n_together"] / row["roll_inertia_kg_m2_together"] for row in vehicles]
    thrust, effect = (
        median((100 * abs(each - 1.0) for each in ratios), "%", 0, worst=True)
        for ratios in (thrusts, effects)
    )
    singly = table(
        ("from one log", "the true value is within two stated deviations", "stated deviation"), rows
    )
    return (
        f"{singly}\n\nFrom all of a vehicle's logs together, the thrust is off by {thrust}, "
        f"and the roll effectiveness by {effect}."
    )


def assessments(store: Store) -> str:
    rows = []
    for name, case in (*((f"assess-{case.name}", case) for case in CASES), ("assess-no-plan", NO_PLAN)):
        (found,) = store[name]
        safe = f"{sum(found['safe'])} of {len(found['safe'])}" if case.plan else NOTHING
        rows.append(
            (case.title, f"`{found['verdict']}`", found["flights"], safe, f"{found['seconds'] / 60:.1f} min")
        )
    return table(
        ("one default assessment of", "verdict", "failures flown", "stretches called safe", "time"), rows
    )


def claims(store: Store) -> str:
    rows = (
        (case.title, board, *check(store[f"assess-{case.name}"][0], store[f"missions-{case.name}{suffix}"]))
        for case in CASES
        for suffix, board in (("", "built-in"), ("-px4", "PX4 SITL v1.16"))
    )
    return table(
        ("", "board", "land, on the safe stretches", "come down inside their stretch's footprint"), rows
    )


def check(claimed: Row, missions: list[Row]) -> tuple[str, str]:
    """Of the missions that lasted until their failure."""
    failed = [row for row in missions if row["stretch"] is not None]
    inside = (
        any(Outline(ring).contains_point(row["rest"]) for ring in claimed["footprints"][row["stretch"]])
        for row in failed
    )
    return landings(row for row in failed if claimed["safe"][row["stretch"]]), share(inside)


def forecast(store: Store) -> str:
    def seconds(policy: str, items: int) -> str:
        runs = [row for row in store["forecast"] if (row["policy"], row["items"]) == (policy, items)]
        return median(column(runs, "seconds"), "s")

    rows = ((f"`{policy}`", *(seconds(policy, items) for items in ITEMS)) for policy in POLICIES)
    return table(("to forecast a plan, with the policy", *(f"{items:,} items" for items in ITEMS)), rows)
