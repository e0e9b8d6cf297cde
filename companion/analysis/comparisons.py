"""The side-by-side figures of a replay. Each keeps bounded memory."""

import math
from collections import deque

import numpy as np

from companion.config import CompanionConfig
from companion.config.camera import CameraCalibration
from companion.control.paper_filter import ComplementaryFilter
from companion.logs.readers.screening import RESTART_S
from companion.logs.recording import Item
from companion.model.tuning import SPINNING_RAD_S
from companion.results import Decision
from companion.vision.event_sharpness import SharpnessMeter, SharpnessPair
from spinhold.rotations import Array, quat_advance, unrotate, vector
from spinhold.samples import AutopilotAttitude, EventBatch, ImuSample

_MAX_AGE_S = 0.02  # between an attitude and the IMU sample that it is compared at
_SAME_WITHIN = 1e-9


class TiltComparison:
    """Three tilts against the autopilot's while spinning: both filters on the IMU alone, and the core's."""

    def __init__(self, config: CompanionConfig) -> None:
        self._config = config
        self._filters = self._new_filters()
        self._recent: deque[tuple[ImuSample, list[Array]]] = deque(maxlen=8)
        self._squares, self._count = [0.0, 0.0, 0.0], 0

    @property
    def inertial_attitude(self) -> Array:
        """That of the configured filter."""
        return self._filters[self._config.estimation.filter == "standard"].world_from_body

    def add_imu(self, imu: ImuSample, fused_attitude: Array) -> None:
        if self._recent and imu.t_s < self._recent[-1][0].t_s - RESTART_S:
            self._filters = self._new_filters()
        for attitude in self._filters:
            attitude.update(imu.t_s, imu.gyro_rad_s, imu.accel_mps2)
        self._recent.append(
            (imu, [*(attitude.world_from_body for attitude in self._filters), fused_attitude])
        )

    def add_onboard(self, item: AutopilotAttitude) -> None:
        if self._recent:
            imu, attitudes = min(self._recent, key=lambda entry: abs(entry[0].t_s - item.t_s))
            if abs(item.t_s - imu.t_s) < _MAX_AGE_S and abs(imu.gyro_rad_s[2]) > SPINNING_RAD_S:
                down = vector(0.0, 0.0, 1.0)
                theirs, turn_rad = unrotate(item.world_from_body, down), imu.gyro_rad_s * (item.t_s - imu.t_s)
                self._count += 1
                for index, world_from_body in enumerate(attitudes):
                    cosine = float(theirs @ unrotate(quat_advance(world_from_body, turn_rad), down))
                    self._squares[index] += math.acos(min(max(cosine, -1.0), 1.0)) ** 2

    def figures(self) -> dict[str, float | None]:
        return {
            f"{name}_tilt_rms_deg": math.degrees(math.sqrt(total / self._count)) if self._count else None
            for name, total in zip(("corrected", "standard", "fused"), self._squares, strict=True)
        }

    def _new_filters(self) -> list[ComplementaryFilter]:
        estimation, position_m = self._config.estimation, self._config.vehicle.imu_position_m
        variants = (estimation.model_copy(update={"filter": name}) for name in ("corrected", "standard"))
        return [ComplementaryFilter(variant, position_m) for variant in variants]


class SharpnessComparison:
    """Event frames with and without the gyro's rotation taken out."""

    def __init__(self, calibration: CameraCalibration) -> None:
        self.example: SharpnessPair | None = None  # the window in which the camera turned fastest
        self._meter = SharpnessMeter(calibration)
        self._plain = self._compensated = self._rate_rad_s = self._fastest_rad_s = 0.0
        self._count = 0

    def add(self, item: Item) -> None:
        if isinstance(item, ImuSample):
            self._meter.add_imu(item)
            self._rate_rad_s = math.hypot(*item.gyro_rad_s.tolist())
        elif isinstance(item, EventBatch) and (pair := self._meter.add_events(item)):
            self._count += 1
            self._plain += pair.plain
            self._compensated += pair.compensated
            if self._rate_rad_s >= self._fastest_rad_s:
                self.example, self._fastest_rad_s = pair, self._rate_rad_s

    def figures(self) -> dict[str, float]:
        if not self._plain:
            return {}
        return {
            "sharpness_plain": self._plain / self._count,
            "sharpness_compensated": self._compensated / self._count,
            "sharpness_gain": self._compensated / self._plain,
            "sharpness_fastest_turn_rad_s": self._fastest_rad_s,
        }


class DecisionComparison:
    """The replayed decisions against those of the flight."""

    def __init__(self) -> None:
        self.compared = self.reproduced = 0
        self.first_difference_s: float | None = None

    def add(self, flown: Decision, replayed: Decision) -> None:
        self.compared += 1
        same_state = (flown.phase, flown.failed_motor) == (replayed.phase, replayed.failed_motor)
        if same_state and np.abs(_numbers(flown) - _numbers(replayed)).max() <= _SAME_WITHIN:
            self.reproduced += 1
        elif self.first_difference_s is None:
            self.first_difference_s = flown.estimate.t_s


def _numbers(decision: Decision) -> Array:
    estimate = decision.estimate
    parts = estimate.position_m, estimate.velocity_mps, estimate.world_from_body
    numbers = np.concatenate([*parts, decision.thrusts_n, decision.reference_m])
    return np.where(numbers == numbers, numbers, -1e9)
