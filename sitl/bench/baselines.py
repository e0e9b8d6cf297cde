"""What our solver, frame and event front end are compared with, each on the same data."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import cv2
import dv_processing as dv
import numpy as np

from companion.config.camera import CameraCalibration
from companion.results import Estimate
from companion.vision import solver
from companion.vision.events import WINDOW_EVENTS, EventFramer
from companion.vision.odometry import load_solver
from companion.vision.tracker import LK_CRITERIA, LK_WINDOW
from companion.vision.view import SIDE_PX, LevelView
from companion.vision.window import Window
from spinhold.rotations import Array, quat_advance, quat_matrix
from spinhold.samples import EventBatch, Frame

_KEYFRAME_S = 1.5  # as long as ours lasts in a hover


def compare_solvers(windows: Sequence[tuple[Window, int]]) -> dict[str, float]:
    """Mean times from the same start, for as many iterations, and how far apart the final costs are."""
    ceres = load_solver("ceres")
    ceres(windows[0][0].copy(), 1)
    rows = []
    for window, iterations in windows:
        ours, theirs = window.copy(), window.copy()
        times_ms = _ms(solver.solve, ours, iterations)[0], _ms(ceres, theirs, iterations)[0]
        rows.append((*times_ms, solver.cost(ours) / solver.cost(theirs)))
    ours_ms, ceres_ms, cost_ratios = np.array(rows).T
    return {
        "solver_ms": float(ours_ms.mean()),
        "ceres_ms": float(ceres_ms.mean()),
        "worst_cost_over_ceres": float(cost_ratios.max()),
    }


def bare_opencv_ms(
    frames: Sequence[Frame], estimates: Sequence[Estimate], calibration: CameraCalibration, features: int
) -> float:
    """The mean for a warp to our view, Lucas-Kanade with our settings, and FAST at each keyframe."""
    view, costs_ms, fast = LevelView(calibration), [], cv2.FastFeatureDetector.create(20)
    keyframe, points, key_s = frames[0].image, np.zeros((0, 2), np.float32), -np.inf
    for frame in frames:
        homography = (
            view.matrix
            @ _world_from_camera(estimates, frame.t_s, calibration)
            @ np.linalg.inv(calibration.matrix)
        )
        cost_ms, level = _ms(cv2.warpPerspective, frame.image, homography, (SIDE_PX, SIDE_PX))
        if len(points):
            cost_ms += _ms(
                cv2.calcOpticalFlowPyrLK, keyframe, level, points, None, None, None, LK_WINDOW, 0, LK_CRITERIA
            )[0]
        if frame.t_s - key_s > _KEYFRAME_S:
            fast_ms, corners = _ms(fast.detect, level)
            strongest = sorted(corners, key=lambda corner: -corner.response)[:features]
            keyframe = level
            points = np.array([corner.pt for corner in strongest], np.float32)
            key_s = frame.t_s
            cost_ms += fast_ms
        costs_ms.append(cost_ms)
    return float(np.mean(costs_ms))


def compare_event_frames(
    batches: Sequence[EventBatch], estimates: Sequence[Estimate], calibration: CameraCalibration
) -> dict[str, float]:
    """Median times at the camera's own size. dv-processing gets as many events as our filter reads."""
    framer = EventFramer(calibration, calibration.matrix, calibration.resolution)
    geometry = dv.camera.CameraGeometry(*calibration.focal_px, *calibration.centre_px, calibration.resolution)
    compensator = dv.kinematics.MotionCompensator(geometry)
    camera_from_body = np.array(calibration.body_from_camera).T

    def ours(batch: EventBatch) -> Any:
        framer.add_events(batch)
        return framer.frame(batch.t_s, camera_from_body)

    def theirs(store: Any, t_us: int) -> Any:
        compensator.accept(store)
        return compensator.generateFrame(t_us)

    costs_ms, waiting = [], [item for item in reversed(estimates) if item.t_s > batches[0].t_s - 0.1]
    for batch in batches:
        while waiting and waiting[-1].t_s < batch.t_s + 0.01:
            estimate = waiting.pop()
            t_us, rotation = round(estimate.t_s * 1e6), quat_matrix(estimate.world_from_body)
            framer.add_gyro(estimate.t_s, estimate.rate_rad_s)
            compensator.accept(
                dv.kinematics.Transformationf(t_us, np.zeros(3), rotation @ camera_from_body.T)
            )
            compensator.accept(dv.measurements.Depth(t_us, estimate.height_m))
        end_us, store = round(batch.t_s * 1e6), dv.EventStore()
        events = np.column_stack([batch.offset_us, batch.x, batch.y, batch.polarity])[-WINDOW_EVENTS // 2 :]
        for offset_us, x, y, polarity in events.tolist():
            store.push_back(end_us + offset_us, x, y, bool(polarity))
        (ours_ms, image), (theirs_ms, frame) = _ms(ours, batch), _ms(theirs, store, end_us)
        if image is None or not frame.image.any():
            raise RuntimeError("a front end drew no frame, so its time means nothing")
        costs_ms.append((ours_ms, theirs_ms))
    return dict(zip(("event_frame_ms", "dv_frame_ms"), np.median(costs_ms, axis=0).tolist(), strict=True))


def _world_from_camera(estimates: Sequence[Estimate], t_s: float, calibration: CameraCalibration) -> Array:
    nearest = min(estimates, key=lambda estimate: abs(estimate.t_s - t_s))
    attitude = quat_advance(nearest.world_from_body, nearest.rate_rad_s * (t_s - nearest.t_s))
    return quat_matrix(attitude) @ np.array(calibration.body_from_camera)


def _ms(work: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    started_s = time.thread_time()
    result = work(*arguments)
    return 1e3 * (time.thread_time() - started_s), result
