"""CPU time of the simulated cameras and the event front end in a spin: `python -m sitl.optics.bench`."""

import json
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import cv2
import dv_processing as dv
import numpy as np

from companion.camera import CameraCalibration
from companion.config_file import load_camera, load_vehicle
from companion.vision.events import WINDOW_EVENTS, EventFramer
from sitl.optics.event_camera import EventCamera
from sitl.optics.frame_camera import FrameCamera
from sitl.optics.ground import Ground
from spinhold.rotations import Array, quat_exp, quat_matrix, quat_multiply, unrotate, vector
from spinhold.samples import EventBatch

_SPIN_RAD_S = 21.0
_HEIGHT_M = 3.0
_TIMES_S = 1.0 + 0.02 * np.arange(25)


def _pose_at(t_s: float, spin_rad_s: float = _SPIN_RAD_S) -> tuple[Array, Array]:
    heading = quat_exp(vector(0.0, 0.0, spin_rad_s * t_s))
    return vector(0.05 * t_s, 0.0, -_HEIGHT_M), quat_multiply(heading, quat_exp(vector(0.15, 0.0, 0.0)))


def _timed(work: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    start_s = time.thread_time()
    result = work(*arguments)
    return 1e3 * (time.thread_time() - start_s), result


def _front_end_ms(calibration: CameraCalibration, batches: list[EventBatch]) -> tuple[float, float]:
    """Ours and dv-processing's, on the same events: as many of each batch as ours would look at."""
    (fx, fy), (cx, cy) = calibration.focal_px, calibration.centre_px
    framer = EventFramer(calibration, np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]), calibration.resolution)
    geometry = dv.camera.CameraGeometry(fx, fy, cx, cy, calibration.resolution)
    compensator = dv.kinematics.MotionCompensator(geometry)
    body_from_camera = np.array(calibration.body_from_camera)
    rate_rad_s = unrotate(_pose_at(0.0)[1], vector(0.0, 0.0, _SPIN_RAD_S))

    def ours(batch: EventBatch) -> Any:
        framer.add_events(batch)
        return framer.frame(batch.t_s, body_from_camera.T)

    def theirs(store: Any, t_us: int) -> Any:
        compensator.accept(store)
        return compensator.generateFrame(t_us)

    costs_ms = []
    for batch in batches:
        end_us, store = round(batch.t_s * 1e6), dv.EventStore()
        for t_us in range(end_us - 15_000, end_us + 5000, 4000):
            framer.add_gyro(t_us * 1e-6, rate_rad_s)
            rotation = quat_matrix(_pose_at(t_us * 1e-6)[1]) @ body_from_camera
            compensator.accept(dv.kinematics.Transformationf(t_us, np.zeros(3), rotation))
        compensator.accept(dv.measurements.Depth(end_us - 15_000, _HEIGHT_M))
        events = np.column_stack([batch.offset_us, batch.x, batch.y, batch.polarity])[-WINDOW_EVENTS // 2 :]
        for offset_us, x, y, polarity in events.tolist():
            store.push_back(end_us + offset_us, x, y, bool(polarity))
        (ours_ms, image), (theirs_ms, frame) = _timed(ours, batch), _timed(theirs, store, end_us)
        if image is None or not frame.image.any():
            raise RuntimeError("a front end drew no frame, so its time means nothing")
        costs_ms.append((ours_ms, theirs_ms))
    return tuple(np.median(costs_ms, axis=0).tolist())


def bench_optics() -> dict[str, float]:
    """Median milliseconds for each 20 ms of flight."""
    cv2.setNumThreads(0)
    vehicle, ground, rng = load_vehicle("paper"), Ground(), np.random.default_rng(0)
    bluefox, davis = load_camera("bluefox", vehicle), load_camera("davis346", vehicle)
    cases: list[tuple[str, FrameCamera | EventCamera, float]] = [
        ("frames_500_lux_ms", FrameCamera(bluefox, ground, 500.0, rng), _SPIN_RAD_S),
        ("frames_50_lux_ms", FrameCamera(bluefox, ground, 50.0, rng), _SPIN_RAD_S),
        ("events_hover_ms", EventCamera(davis, ground, 500.0, rng), 0.0),
        ("events_spin_ms", EventCamera(davis, ground, 500.0, rng), _SPIN_RAD_S),
    ]
    figures = {}
    for name, camera, spin_rad_s in cases:
        pose_at = partial(_pose_at, spin_rad_s=spin_rad_s)
        costs_ms, samples = zip(*(_timed(camera.capture, t_s, pose_at) for t_s in _TIMES_S), strict=True)
        figures[name] = float(np.median(costs_ms))
    figures["event_framer_ms"], figures["dv_compensator_ms"] = _front_end_ms(davis, list(samples[1:]))
    return figures


if __name__ == "__main__":
    print(json.dumps(bench_optics(), indent=2))
