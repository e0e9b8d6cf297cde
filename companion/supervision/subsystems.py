"""The parts of the core that a flight works with. The core replaces one that has broken."""

import math
from dataclasses import dataclass, field

from companion.config import CompanionConfig
from companion.control.controller import Controller
from companion.estimation.navigator import Navigator
from companion.events import Journal
from companion.guidance.destinations import Destinations
from companion.model.vehicle_model import VehicleModel
from companion.supervision.battery import BatteryWatch
from companion.supervision.states import Machine
from spinhold.aliases import moved_names
from spinhold.samples import Limits

__getattr__ = moved_names(__name__)


@dataclass(slots=True)
class Subsystems:
    config: CompanionConfig
    model: VehicleModel
    machine: Machine
    journal: Journal
    errors: list[Exception]
    navigator: Navigator
    controller: Controller
    destinations: Destinations
    battery: BatteryWatch = field(default_factory=BatteryWatch)
    limits: Limits = field(default_factory=lambda: Limits(0.0, math.inf, math.inf))
