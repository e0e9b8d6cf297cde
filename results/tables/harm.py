"""What the companion costs a vehicle that needs no rescue, or that a parachute could save."""

from dataclasses import dataclass

from results.experiments.flights import needs_twin
from results.figures import NOTHING, column, landed, median, share, side_by_side, table
from results.store import NotMeasuredError, Row, Store
from sitl.campaigns.harm import per_hour
from sitl.campaigns.statistics import ended_well

_BUILT_IN, _PX4 = "built-in board", "PX4 SITL v1.16"
_EVERYDAY = {"everyday": _BUILT_IN, "everyday-px4": _PX4}


@dataclass(frozen=True)
class Pairs:
    rows: list[Row]
    well_alone: list[bool]

    @classmethod
    def of(cls, store: Store, name: str) -> "Pairs":
        rows, twins = store[name], {row["seed"]: row for row in store[f"{name}-alone"]}
        if any(needs_twin(row) and row["seed"] not in twins for row in rows):
            raise NotMeasuredError(f"{name}-alone")
        return cls(rows, [ended_well(twins.get(row["seed"], row)) for row in rows])

    @property
    def hours(self) -> float:
        return float(sum(row["airborne_s"] for row in self.rows)) / 3600.0

    @property
    def taken(self) -> list[Row]:
        return [row for row in self.rows if row["takeover_s"] is not None]

    def share(self, well: bool, well_alone: bool) -> str:
        pairs = zip(self.rows, self.well_alone, strict=True)
        return share((ended_well(row), alone) == (well, well_alone) for row, alone in pairs)

    def figures(self) -> dict[str, str]:
        hourly = per_hour(len(self.taken), self.hours / 10.0)
        return {
            "hours in the air": f"{self.hours:.1f}",
            "harmed": self.share(False, True),
            "taken over": share(row["takeover_s"] is not None for row in self.rows),
            "takeovers in 10 hours": f"{hourly.rate:.1f} ({hourly.low:.1f} to {hourly.high:.1f})"
            if hourly
            else NOTHING,
            "of those, handed back": share(row["handed_back_s"] for row in self.taken),
            "saved": self.share(True, False),
            "lost both with it and without it": self.share(False, False),
        }


def headline(store: Store) -> str:
    keys = "hours in the air", "harmed", "takeovers in 10 hours", "of those, handed back"
    return side_by_side(_of_pairs(store, _EVERYDAY), "healthy missions", keys)


def everyday(store: Store) -> str:
    return side_by_side(_of_pairs(store, _EVERYDAY))


def flaws(store: Store) -> str:
    titles = {"vibration": "a vibration sets in", "weak-rotor": "a rotor is left with 50-90 % of its thrust"}
    keys = "harmed", "taken over", "saved", "lost both with it and without it"
    return side_by_side(_of_pairs(store, titles), keys=keys)


def desync(store: Store) -> str:
    def figures(rows: list[Row]) -> dict[str, str]:
        back = [row for row in rows if row["handed_back_s"] and row["fault_ended_s"]]
        delays_s = (row["handed_back_s"] - row["fault_ended_s"] for row in back)
        return {
            "ends under the autopilot, which lands it": share(map(_is_the_autopilots, rows)),
            "taken over, and handed back": share(row["handed_back_s"] for row in rows),
            "from the motor's return to the hand-back": median(delays_s, "s", worst=True),
            "height lost in those": median(column(back, "altitude_loss_m"), "m", 2, worst=True),
        }

    return side_by_side({_BUILT_IN: figures(store["desync"]), _PX4: figures(store["desync-px4"])})


def parachute(store: Store) -> str:
    lands = {row["seed"]: landed(row) for row in store["no-parachute"]}
    groups = {
        f"would {verb} with no parachute": [
            row for row in store["parachute"] if lands.get(row["seed"]) is would
        ]
        for verb, would in (("land", True), ("crash", False))
    } | {"an unloaded `x500` on PX4 SITL v1.16": store["parachute-px4"]}
    rows = ((title, share(column(flown, "terminated_s")), _lowest(flown)) for title, flown in groups.items())
    return table(("flight", "the parachute is fired", "the lowest firing"), rows)


def _is_the_autopilots(row: Row) -> bool:
    return ended_well(row) and (row["takeover_s"] is None or row["handed_back_s"] is not None)


def _lowest(rows: list[Row]) -> str:
    heights_m = [height for height in column(rows, "terminated_height_m") if height is not None]
    return f"{min(heights_m):.1f} m" if heights_m else NOTHING


def _of_pairs(store: Store, titles: dict[str, str]) -> dict[str, dict[str, str]]:
    return {title: Pairs.of(store, name).figures() for name, title in titles.items()}
