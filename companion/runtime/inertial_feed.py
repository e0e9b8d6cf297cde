"""Gives the odometry each IMU sample with its estimate, from the control loop's records."""

from typing import Protocol

from companion.logs import encoded
from companion.results import Decision, Estimate
from spinhold.samples import ImuSample


class VisionSource(Protocol):
    """The odometry's side: a `VisionPipeline`, or the sidecar that holds one."""

    has_seen: bool

    def add_imu(self, imu: ImuSample, estimate: Estimate) -> None: ...

    def take_problem(self) -> str: ...


class InertialFeed:
    def __init__(self, vision: VisionSource | None) -> None:
        self._vision = vision
        self._imu: ImuSample | None = None

    def add(self, record: object) -> None:
        """Any record, or a run of them as bytes."""
        if self._vision is None:
            return
        for item in encoded.decode(record, (ImuSample, Decision)) if type(record) is bytes else (record,):
            if type(item) is ImuSample:
                self._imu = item
            elif type(item) is Decision and self._imu:
                self._vision.add_imu(self._imu, item.estimate)
