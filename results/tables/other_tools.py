"""Flights from other people's programs, and on other people's physics."""

from results.figures import column, contact, landings, median, table
from results.store import Store


def scripts(store: Store) -> str:
    rows = [
        (
            "the MAVSDK example flies a survey, and stops motor 2",
            landings(store["survey"]),
            landings(store["survey-px4"]),
        )
    ]
    return table(
        ("against [`serve`](live.md), in `lab`", "lands on the built-in board", "on PX4 SITL v1.16"), rows
    )


def example_law(store: Store) -> str:
    rows = [("lands", *(landings(store[f"example-{name}"]) for name in ("ours", "law", "paper")))]
    return table(
        ("a sudden failure, in `lab`", "Spinhold's law", "[the example's](research.md)", "the paper's"), rows
    )


def gazebo(store: Store) -> str:
    titles = {
        "gazebo": "a real X500's thrust, in Gazebo",
        "gazebo-alone": "the same, with PX4 alone",
        "gazebo-ours": "the same with Spinhold, on our physics in `lab`",
        "gazebo-stock": "PX4's stock model, in Gazebo",
    }
    rows = (
        (
            title,
            landings(flown := store[name]),
            contact(flown),
            median(column(flown, "max_tilt_deg"), "°", 0),
            median(column(flown, "spin_rad_s"), "rad/s"),
        )
        for name, title in titles.items()
    )
    return table(("", "lands", "speed at contact", "most tilt", "spin"), rows)
