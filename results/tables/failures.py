"""What comes of a rotor's failure."""

from collections import defaultdict

from results.experiments.bounds import (
    NEAR_THE_BOUND_M,
    cannot_hover,
    has_ample_thrust,
    may_be_far_from_its_bound,
)
from results.figures import (
    arrives_upright,
    column,
    contact,
    landed,
    landings,
    median,
    share,
    table,
)
from results.store import NotMeasuredError, Row, Store
from sitl.campaigns.bands import by_band
from sitl.campaigns.statistics import by_vehicle, delay_ms, false_takeover, kind_of_crash

_SLOWLY_MPS = 3.0


def loaded_by_margin(store: Store) -> str:
    bands = by_band(store["ordinary"]) | {"all": store["ordinary"]}
    rows = (
        (name, landings(flown), share(arrives_upright(row, _SLOWLY_MPS) for row in flown), contact(flown))
        for name, flown in bands.items()
    )
    return table(
        ("true margin", "lands", f"touches down upright at under {_SLOWLY_MPS:g} m/s", "speed at contact"),
        rows,
    )


def loaded_by_vehicle(store: Store) -> str:
    rows = (
        (f"`{name}`", landings(flown), landings(filter(has_ample_thrust, flown)), _height_lost(flown))
        for name, flown in by_vehicle(store["ordinary"]).items()
    )
    return table(
        ("vehicle", "lands", "lands, with a true margin of 1.25 or more", "height that a landing lost"), rows
    )


def cannot_hold(store: Store) -> str:
    rows = list(filter(cannot_hover, store["ordinary"]))
    return table(
        ("those that cannot hover", ""),
        (
            ("arrive upright", share(map(arrives_upright, rows))),
            ("warn of a hard landing", share(row["warned_s"] for row in rows)),
            (
                "from the failure to that warning",
                median(
                    (delay / 1e3 for row in rows if (delay := delay_ms(row, "warned_s")) is not None), "s"
                ),
            ),
        ),
    )


def speed_over_bound(store: Store) -> str:
    least = {row["seed"]: row["least_touchdown_speed_mps"] for row in store["ordinary-bound"]}
    ratios = (
        row["touchdown_speed_mps"] / least[row["seed"]] for row in store["ordinary"] if least.get(row["seed"])
    )
    return (
        f"Their speed at contact, over the least that [any commands could reach](bound.md), is "
        f"{median(ratios, digits=2)}. "
        f"The optimiser found that least speed for {share(least.values())}."
    )


def on_px4(store: Store) -> str:
    return _beside_ours(store, {"ordinary-px4": "PX4 SITL v1.16, with a true margin of 1.25 or more"})


def on_other_physics(store: Store) -> str:
    return _beside_ours(store, {"mujoco": "MuJoCo", "rotorpy": "RotorPy"})


def fleet_by_vehicle(store: Store) -> str:
    groups = {f"`{name}`": flown for name, flown in by_vehicle(store["fleet"]).items()}
    rows = (
        (name, median(column(flown, "thrust_to_weight")), landings(flown), _height_lost(flown))
        for name, flown in (groups | {"all": store["fleet"]}).items()
    )
    return table(("vehicle", "thrust to weight", "lands", "height that a landing lost"), rows)


def detection(store: Store) -> str:
    flights = store["ordinary"] + store["fleet"]
    failures = [row for row in flights if row["failure_s"] is not None]
    delays_ms = (delay_ms(row, "detected_s") for row in failures)
    return (
        "Over these and the loaded flights, the companion named the right motor in "
        f"{share(row['detected_motor'] == row['failed_motor'] for row in failures)}. "
        f"With the link's delay, that took {median(delays_ms, 'ms', 0, worst=True)}. "
        f"It took over before any rotor had failed in {share(map(false_takeover, flights))}."
    )


def fleet_crashes(store: Store) -> str:
    groups = defaultdict(list)
    for row in store["fleet"]:
        if has_ample_thrust(row) and not landed(row):
            groups[kind_of_crash(row)].append(
                f"{row['seed']} (`{row['vehicle']}`, {row['altitude_m']:.0f} m)"
            )
    lands = f"With a true margin of 1.25 or more, {landings(filter(has_ample_thrust, store['fleet']))} land."
    crashes = table(
        ("each crash with that margin", "seeds"), ((kind, ", ".join(each)) for kind, each in groups.items())
    )
    return f"{lands}\n\n{crashes}" if groups else lands


def fleet_beside_bound(store: Store) -> str:
    """One that the optimiser could not solve is held against a bound of 0, like one that needed none."""
    bounds, possible, gaps_m = {row["seed"]: row for row in store["fleet-bound"]}, [], []
    for row in filter(has_ample_thrust, store["fleet"]):
        if may_be_far_from_its_bound(row) and row["seed"] not in bounds:
            raise NotMeasuredError("fleet-bound")
        bound = bounds.get(row["seed"], {})
        if not bound.get("least_touchdown_speed_mps"):
            possible.append(row)
            gaps_m.append(row["altitude_loss_m"] - (bound.get("least_altitude_loss_m") or 0.0))
    return table(
        ("those with that margin which [the yardstick](bound.md) says can land", ""),
        (
            ("land", landings(possible)),
            ("height lost beyond the bound's, at most", median(gaps_m, "m", 2)),
            (
                f"lose within {NEAR_THE_BOUND_M:g} m of the bound",
                share(gap <= NEAR_THE_BOUND_M for gap in gaps_m),
            ),
        ),
    )


def in_the_lab(store: Store) -> str:
    return f"The paper's vehicle in `lab` lands {landings(store['failures'])} of such failures."


def other_failures(store: Store) -> str:
    titles = {
        "stuck": "a motor sticks at the thrust that it had",
        "opposite-pair": "two opposite motors fail together",
        "neighbours": "two neighbours fail together",
        "neighbour-later": "a neighbour fails 2 s into the spin",
    }
    return _outcomes(store, "failure", titles)


def hard_cases(store: Store) -> str:
    titles = {
        "wind": "`x500` and `large` from 20 m, in a gusty wind of 9 m/s",
        "gale": "the same in 12 m/s",
        "fast-spinner": "a vehicle that spins well past its gyro's range, from 3 m",
        "half-rotor": "a loaded vehicle's rotor is left with 25-50 % of its thrust, at 10-30 m",
        "rough": "an unloaded vehicle loses a motor at 10-30 m, under the vibration of the worst real log",
    }
    return _outcomes(store, "case", titles)


def _outcomes(store: Store, heading: str, titles: dict[str, str]) -> str:
    rows = ((title, landings(store[name]), contact(store[name])) for name, title in titles.items())
    return table((heading, "lands", "speed at contact"), rows)


def _beside_ours(store: Store, titles: dict[str, str]) -> str:
    def ours(name: str) -> list[Row]:
        seeds = column(store[name], "seed")
        return [row for row in store["ordinary"] if row["seed"] in seeds]

    rows = ((title, landings(store[name]), landings(ours(name))) for name, title in titles.items())
    return table(("flown on", "lands", "the same seeds on the built-in board and physics"), rows)


def _height_lost(rows: list[Row]) -> str:
    return median(column(filter(landed, rows), "altitude_loss_m"), "m", worst=True)
