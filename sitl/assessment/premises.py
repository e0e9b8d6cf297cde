"""What a safety case takes for granted, and what it leaves out."""

from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import numpy as np

from companion.config import CompanionConfig
from companion.preflight.records import config_digest
from sitl.assessment.flights import MOST_DEVIATIONS
from sitl.campaigns.batch import Result
from spinhold.fingerprint import code_fingerprint
from spinhold.settings import read_yaml

NO_CERTIFICATE = (
    "This is simulation, and simulation is no certification. Spinhold has not flown on hardware. "
    "Nothing here allows a flight over people or property that the rules would not allow without it."
)
_NUMBERS = {
    "mass_kg": ("mass", "kg"),
    "max_thrust_n": ("one rotor's full thrust", "N"),
    "inertia_kg_m2": ("inertia", "kg m²"),
    "torque_per_thrust_m": ("a rotor's torque over its thrust", "m"),
    "rotor_lag_s": ("a rotor's lag", "s"),
    "rotor_momentum_nms": ("a rotor's angular momentum", "N m s"),
    "yaw_damping_nms": ("the air's resistance to the spin", "N m s"),
}
_CAMERAS = {"none": "GPS, with no camera", "frames": "a frame camera", "events": "an event camera"}


@dataclass(frozen=True)
class Premises:
    name: str
    config: CompanionConfig
    wind_mps: float
    payload_kg: float
    seed: int
    plan: Path | None = None
    flies_the_plan: bool = False  # some of its heights and speeds can be simulated
    charge: float = 1.0
    day: date = field(default_factory=date.today)

    def subject(self) -> str:
        mass = f"{self.config.vehicle.mass_kg:g} kg" + f" and {self.payload_kg:g} kg of payload" * bool(
            self.payload_kg
        )
        return (
            f"{self.name}, {mass}, in wind of up to {self.wind_mps:g} m/s, with the policy "
            f"{self.config.guidance.policy}. Assessed on {self.day}"
            + (f", for {self.plan.name}." if self.plan else ".")
        )

    def data(self) -> dict[str, object]:
        return {
            "name": self.name,
            "date": self.day.isoformat(),
            "mass_kg": self.config.vehicle.mass_kg,
            "carried_kg": self.payload_kg,
            "wind_mps": self.wind_mps,
            "charge": self.charge,
            "policy": self.config.guidance.policy,
            "plan": self.plan.name if self.plan else None,
            "config_digest": config_digest(self.config),
            "code": code_fingerprint(),
        }

    def numbers(self) -> list[tuple[str, str, str]]:
        """Each of the vehicle's, with its value and how sure that is."""
        vehicle, rows = self.config.vehicle, []
        sigmas = dict[str, float](vehicle.uncertainty.items())
        for key, (label, unit) in _NUMBERS.items():
            value = ", ".join(f"{each:.3g}" for each in np.atleast_1d(getattr(vehicle, key)))
            rows.append(
                (label, f"{value} {unit}", f"±{sigmas[key]:.0%}" if key in sigmas else "taken as exact")
            )
        return rows

    def assumptions(self, rows: list[Result]) -> list[str]:
        config = self.config
        heights_m, speeds_mps = ([row[key] for row in rows] for key in ("altitude_m", "speed_mps"))
        heights = "-".join(f"{height_m:g}" for height_m in sorted({min(heights_m), max(heights_m)}))
        return [
            f"Each flight draws the numbers anew, within {MOST_DEVIATIONS:g} of these standard deviations."
            if config.vehicle.uncertainty
            else "The file states no uncertainty, so it is taken as true. If it is wrong, so is this report. "
            "Spinhold was told its numbers with an owner's usual errors.",
            f"One motor stops or one propeller is lost, in level flight at {heights} m "
            f"and up to {max(speeds_mps):g} m/s, over level ground.",
            f"It navigates by {_CAMERAS[config.camera.kind]}, and has a range sensor."
            + " Half of the failures take GPS with them." * (config.camera.kind != "none"),
            f"The battery has {self.charge:.0%} of its charge. It sags, and the motors, sensors and link "
            "have the flaws of real ones. The sizes of those flaws are our assumptions.",
            "Spinhold is ready, and allowed to act.",
            "A slower, lighter failure is taken as no harder than a faster, heavier one.",
            f"The autopilot is the built-in stand-in for PX4. The code is {code_fingerprint()}, the "
            f"configuration {config_digest(config)}, and the first seed {self.seed}.",
        ]

    def not_covered(self) -> list[str]:
        return [
            "Any height, speed, load or wind beyond those above, and a failure in the take-off or landing.",
            "A second lost rotor, a stuck motor, a broken frame, and a failure of the battery, the flight "
            "controller, the companion computer or its link.",
            "Terrain, obstacles, rain, ice, poor light, and ground that gives the camera nothing to track.",
            "Where a crashed vehicle bounces or slides to, and where a lost propeller goes.",
            "What a touch does to a person: the propellers still turn, and so does the whole vehicle.",
            *(["The parachute. These flights had none."] if self.config.protection.parachute else []),
        ]


def vehicle_name(config_path: Path) -> str:
    """That of its file. `spinhold init` calls each file the same, so then it is the folder's."""
    vehicle = read_yaml(config_path).get("vehicle")
    path = config_path.parent / vehicle if isinstance(vehicle, str) else config_path
    return path.resolve().parent.name if path.stem in ("vehicle", "config") else path.stem
