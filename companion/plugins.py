"""What a control law, a detector or an estimator from another package must do. See docs/research.md.

The world is NED from the take-off point, the body is FRD, and quaternions have their scalar first.
"""

from collections.abc import Sequence
from typing import Protocol

from companion.config import CompanionConfig
from companion.control.law import Setpoint
from companion.results import Estimate, VisionResult
from spinhold.rotations import Array
from spinhold.samples import (
    AutopilotAttitude,
    BaroSample,
    EscSpeeds,
    GpsSample,
    ImuSample,
    MotorOutputs,
    RangeSample,
)

__all__ = ["ControlLaw", "Detector", "Estimate", "Estimator", "ImuSample", "Sample", "Setpoint"]

Sample = RangeSample | BaroSample | GpsSample | VisionResult | AutopilotAttitude | MotorOutputs | EscSpeeds


class ControlLaw(Protocol):
    def __init__(self, config: CompanionConfig, failed_motor: int) -> None:
        """At each takeover. Motors count from 1."""

    def update(self, estimate: Estimate, setpoint: Setpoint) -> Sequence[float] | Array:
        """For each IMU sample: the thrusts of motors 1-4, in newtons."""


class Detector(Protocol):
    def __init__(self, config: CompanionConfig) -> None: ...

    def add(self, sample: Sample) -> None: ...

    def update(self, imu: ImuSample, estimate: Estimate) -> int:
        """For each IMU sample while the autopilot flies: the motor that has failed, or 0."""


class Estimator(Protocol):
    def __init__(self, config: CompanionConfig) -> None: ...

    def add(self, sample: Sample) -> None: ...

    def update(self, imu: ImuSample, ours: Estimate) -> Estimate:
        """For each IMU sample: the estimate to fly on. It may keep any part of Spinhold's own."""
