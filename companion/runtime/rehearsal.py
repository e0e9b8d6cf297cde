"""Loads or compiles each kernel that the control loop's Python can call, so that none compiles in flight."""

import numpy as np

from companion.config import CompanionConfig
from companion.control.controller import as_the_gyro_reads
from companion.control.law import Setpoint, SetpointStruct, Takeover
from companion.control.paper_filter import PaperAttitude
from companion.control.paper_law import PaperLaw
from companion.control.weak_rotor import surplus_n
from companion.core import Core
from companion.guidance.destinations import Destinations
from companion.guidance.reference import Guidance
from companion.results import Estimate, EstimateStruct, VisionResult
from companion.runtime.overload import Overload
from companion.runtime.step import Step
from companion.supervision.coasting import coast
from mavlink_bridge.board import Board, BoardSettings
from mavlink_bridge.px4.rate_loop import warm_up
from spinhold.geodesy import Origin
from spinhold.rotations import norm, tilt_rad
from spinhold.samples import GpsSample, ImuSample, Route

_STILL, _LEVEL = np.zeros(3), np.array([1.0, 0.0, 0.0, 0.0])


def rehearse(config: CompanionConfig) -> None:
    """The step holds all that it calls. The rest are for supervision, rare samples and errors."""
    core, estimate = Core(config), Estimate(0.0, _STILL, _STILL, _LEVEL, _STILL, 3.0, True, True)
    Step(core.tick, Board(BoardSettings()).intake, Overload()).run(b"", 0.0)
    warm_up()
    core.accept(GpsSample(0.0, 0.0, 0.0, 0.0, 0.0, 1.0))
    core.accept(VisionResult(0.0, True, 0, _STILL, _STILL, _LEVEL, 0.02, 50, 0.0, 1.0))
    core.tick.estimation.navigator.resume(
        coast(estimate, imu := ImuSample(0.004, _STILL, np.ones(3)), _STILL)
    )
    if core.errors:
        raise core.errors[0]
    if config.estimation.attitude == "paper":
        paper = PaperAttitude(config.estimation, config.vehicle.imu_position_m)
        for _ in range(2):
            paper.replace(imu, estimate)
    _rehearse_control(core, estimate)
    _rehearse_guidance(config, estimate)


def _rehearse_control(core: Core, estimate: Estimate) -> None:
    """The paper's law flies when ours keeps failing."""
    law, steered = PaperLaw(core.model, Takeover(1, 0.0, _STILL, np.zeros(4), np.zeros(4))), EstimateStruct()
    steered.fill(estimate)
    (setpoint := SetpointStruct()).fill(Setpoint(_STILL, _STILL, _STILL))
    law.update(steered, setpoint, 0.012)
    as_the_gyro_reads(_STILL, 1.0)
    surplus_n(core.model, 1)
    tilt_rad(_LEVEL)
    norm(_STILL)


def _rehearse_guidance(config: CompanionConfig, estimate: Estimate) -> None:
    fence = np.array([[1, 1, 0.0, 0.0, 50.0], [2, 0, 2e-4, 0.0, 5.0]])
    route = Route(0.0, np.array([[0, 4e-4, 0.0, 3.0]]), np.zeros((1, 2)), fence, np.zeros(2), True)
    guidance = Guidance(config, estimate, Destinations(route, Origin(0.0, 0.0)), 0)
    guidance.follow("mission", 0.0)
    while guidance.planning:
        guidance.update(estimate, 0.004, False, False, True)
