"""Gets a process ready to fly: everything compiled, and no library running threads of its own."""

from dataclasses import replace

import numpy as np

from companion.config import CompanionConfig, ControlConfig
from companion.control.controller import Controller, Setpoint
from companion.control.headroom import dead_motor_thrust_n
from companion.core import Core
from companion.estimation.filter import carry_on
from companion.estimation.navigator import Navigator
from companion.results import Estimate, VisionResult
from companion.supervision.coasting import coast
from companion.supervision.detector import FailureDetector
from companion.supervision.obedience import Obedience
from mavlink_bridge.px4.rate_loop import warm_up as warm_up_commands
from spinhold.rotations import GRAVITY_MPS2, tilt_rad
from spinhold.samples import (
    AutopilotAttitude,
    BaroSample,
    BoardStatus,
    EscSpeeds,
    GpsSample,
    ImuSample,
    MotorOutputs,
    OperatorOrder,
    Order,
    RangeSample,
    Route,
)
from spinhold.thrust_curve import output_of_thrust

_prepared: set[str] = set()


def prepare_process(config: CompanionConfig) -> None:
    """For a process that runs both control and vision."""
    key = config.model_dump_json(include={"camera", "vision", "control"})
    if key not in _prepared:
        prepare_control(config)
        prepare_vision(config)
        _prepared.add(key)


def prepare_control(config: CompanionConfig) -> None:
    _rehearse(config)
    warm_up_commands()
    output_of_thrust(np.zeros(4), 0.5)


def prepare_vision(config: CompanionConfig) -> None:
    """Its imports are here, so that the control loop's own process never loads them."""
    import cv2

    from companion.vision.odometry import warm_up

    cv2.setNumThreads(0)
    if config.camera.kind != "none":
        warm_up(config)


def _rehearse(config: CompanionConfig) -> None:
    """Take a throwaway core through every kernel that it can reach in flight."""
    drill = config.drill.model_copy(update={"enabled": True, "min_height_m": 0.0})
    control = config.control.model_copy(update={"law": ControlConfig().law})  # which allows a drill
    core = Core(config.model_copy(update={"drill": drill, "control": control}))
    level, still = np.array([1.0, 0.0, 0.0, 0.0]), np.zeros(3)
    status = BoardStatus(0.0, True, True, False, True, False, 1.0, 0, 0.012)
    fence = np.array([[1, 1, 0.0, 0.0, 50.0], [2, 0, 2e-4, 0.0, 5.0]])
    core.accept(replace(status, armed=False))
    core.accept(Route(0.0, np.array([[0, 4e-4, 0.0, 3.0]]), np.zeros((1, 2)), fence, np.zeros(2), True))
    for step in range(200):
        t_s = 0.004 * step
        spin_rad_s = config.vehicle.gyro_range_rad_s * (step > 190)
        core.step(ImuSample(t_s, np.array([0.0, 0.0, spin_rad_s]), np.array([0.0, 0.0, -GRAVITY_MPS2])))
        core.accept(status)
        core.accept(MotorOutputs(t_s, np.full(4, 0.55)))
        core.accept(RangeSample(t_s, 3.0))
        core.accept(EscSpeeds(t_s, np.full(4, 9000.0)))
        core.accept(BaroSample(t_s, 0.0))
        core.accept(GpsSample(t_s, 0.0, 0.0, 0.0, 0.0, 1.0))
        core.accept(AutopilotAttitude(t_s, level))
        slipped_s = float(step > 195)
        core.accept(VisionResult(t_s, True, 0, still, still, level, 0.02, 50, slipped_s, 1.0))
        if step in (150, 160):
            core.accept(OperatorOrder(t_s, Order.DRILL if step == 150 else Order.CONTINUE, 1))
    if core.errors:
        raise core.errors[0]
    estimate = Estimate(0.0, still, still, level, still, 3.0, True, True)
    setpoint = Setpoint(still, still, still)
    Controller(config.vehicle, config.control).update(estimate, setpoint, 0.012)  # by the configured law
    coast(estimate, ImuSample(0.004, still, still), still)  # after an error
    (navigator := Navigator(config)).resume(estimate)
    carry_on(navigator.filter.memory, navigator.filter.state.copy(), 0)  # when vision turns erratic
    for step in range(1, 20):  # with nothing to go by but gravity
        navigator.update(ImuSample(0.004 * step, still, np.array([0.0, 0.0, -GRAVITY_MPS2])), still, False)
    dead_motor_thrust_n(np.ones(4), core.model.airframe.effectiveness, 0, 1.0, 0.5, 0.0)  # a drill has none
    detector = FailureDetector(config.vehicle, config.detection)  # nor a rotor on trial
    for t_s in np.arange(0.0, 0.5, 0.004).tolist():
        detector.add_outputs(MotorOutputs(t_s, np.full(4, 0.55)))
        detector.gauge(ImuSample(t_s, still, still), 1)
        detector.update(ImuSample(t_s + 0.002, still, still), True)
        if answer := detector.answer():
            Obedience(1).hear(answer)
    detector.may_lack_thrust(1)
    detector.warm_up()
    tilt_rad(level)  # for an upset, and the hand-back
