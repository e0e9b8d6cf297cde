"""The text of a new vehicle's two files."""

import numpy as np

from companion.setup.guesses import Draft

CONFIG_TEXT = """\
# docs/configuration.md describes every key.
version: 1
vehicle: vehicle.yaml
protection:
  mode: watch  # it only says what it would do; with `act` it takes over. See docs/watch.md.
link:
  url: "{url}"  # for a serial port: serial:/dev/ttyTHS2:921600
camera:
  kind: none  # so it holds its place by GPS alone
  # kind: frames
  # source: /dev/video0
  # calibration: camchain-imucam.yaml#cam0,flu
guidance:
  policy: land  # or rally, home, mission
"""


def config_text(url: str, system_id: int | float) -> str:
    text = CONFIG_TEXT.format(url=url)
    return text.replace("link:\n", f"link:\n  system_id: {system_id:.0f}\n") if 1 < system_id < 255 else text


def vehicle_text(draft: Draft) -> str:
    numbers = dict(draft.numbers)
    inertia = max(numbers.pop("inertia_x"), numbers.pop("inertia_y"), key=lambda number: number.sigma)
    rows = [
        *((key, _plain(n.value), f"{n.source}; {n.sigma:.0%}") for key, n in numbers.items()),
        ("inertia_kg_m2", _row(draft.inertia_kg_m2), f"{inertia.source}; {inertia.sigma:.0%}"),
        ("thrust_curve", _plain(draft.thrust_curve), f"{draft.curve_source}; 0.2"),
        ("imu_position_m", "[0, 0, 0]", "assumed; measure it from the centre of gravity, to 0.01 m"),
        ("leg_height_m", "0.1", "assumed; measure the centre of gravity's height at rest, to 0.03 m"),
        ("rotors", "", f"order, directions and proportions from {draft.rotors_source}; size as measured, 2%"),
    ]
    lines = [
        "# Written by `spinhold init`. Each comment gives a number's source, and one standard deviation.",
        "version: 1",
        *(f"{key}: {value}  # {_one_line(comment)}" for key, value, comment in rows),
        *(f"  - {{position_m: {_row(rotor.position_m)}, turns: {rotor.turns}}}" for rotor in draft.rotors),
        "uncertainty:  # the same deviations, for `spinhold-sitl assess`",
        *(f"  {key}: {n.sigma:.2f}" for key, n in {**numbers, "inertia_kg_m2": inertia}.items()),
    ]
    return "\n".join(lines) + "\n"


def _row(values: tuple[float, ...]) -> str:
    return f"[{', '.join(map(_plain, values))}]"


def _plain(value: float) -> str:
    """With no exponent, which YAML would take for text."""
    return np.format_float_positional(value, 4, unique=False, fractional=False, trim="-")


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
