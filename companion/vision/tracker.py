"""FAST corners of a keyframe, followed into later views by Lucas-Kanade.

Each view is matched against the keyframe, not against the view before. So error does not build up from frame
to frame, and a corner that the spin carries out of the image is found again when it comes back.
"""

import math

import cv2
import numpy as np

from companion.vision.view import SIDE_PX, LevelView
from spinhold.compiled import kernel, long_kernel
from spinhold.rotations import Array

MIN_FEATURES = 8
LK_WINDOW = (13, 13)
LK_CRITERIA = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.02)
_PATCH_RADIUS_PX = 5
_MIN_LIKENESS = 0.6  # on noise alone Lucas-Kanade stays at its guess, and would confirm any prediction
_CONSENSUS_PX = 1.5
_SAME_GAIN = 0.01
_SPACING_PX = 10
_CELLS, _CELL_SHARE = 4, 0.12  # along each side of the view; of all features, that one cell should hold
_THRESHOLDS = (2, 60)


class Tracker:
    def __init__(self, view: LevelView) -> None:
        self.pixels = np.zeros((0, 2), np.float32)  # the features, in the keyframe
        self.noise_px = 0.3
        self._view = view
        self._keyframe = np.zeros((SIDE_PX, SIDE_PX), np.uint8)
        self._threshold = 10

    def set_keyframe(self, image: Array, kept_px: Array, wanted: int) -> Array:
        """The features become `kept_px` and then new corners, up to `wanted` in all. Returns the new ones."""
        new_px = np.zeros((0, 2), np.float32)
        if len(kept_px) < wanted:
            all_px = np.vstack([kept_px, self._corners(image, wanted)])
            new_px = all_px[_choose(all_px, len(kept_px), wanted, float(_SPACING_PX), 2)[len(kept_px) :]]
        self._keyframe, self.pixels = image, np.vstack([kept_px, new_px])
        return new_px

    def track(self, image: Array, predicted_px: Array, levels: int) -> tuple[Array, Array]:
        """The indices of the features that were found and agree with each other, and where they are."""
        indices = np.flatnonzero(self._view.covers(predicted_px))
        if len(indices) < MIN_FEATURES:
            return indices[:0], predicted_px[:0]
        before_px, predicted_px = self.pixels[indices], predicted_px[indices]
        # Automatic exposure changes the brightness, which Lucas-Kanade would take for a shift.
        if (
            abs((gain := _brightness_ratio(self._keyframe, image, before_px, predicted_px)) - 1.0)
            > _SAME_GAIN
        ):
            image = cv2.convertScaleAbs(image, alpha=gain)
        found_px, status, _ = cv2.calcOpticalFlowPyrLK(
            self._keyframe,
            image,
            before_px,
            predicted_px.copy(),
            winSize=LK_WINDOW,
            maxLevel=levels,
            criteria=LK_CRITERIA,
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW | cv2.OPTFLOW_LK_GET_MIN_EIGENVALS,
            minEigThreshold=1e-6,
        )
        good = (status.ravel() > 0) & self._view.covers(found_px)
        _require_likeness(self._keyframe, image, before_px, found_px, good)
        noise_px = _require_consensus(predicted_px, found_px, good)
        if np.count_nonzero(good) < max(MIN_FEATURES, 0.25 * len(indices)):
            return indices[:0], found_px[:0]
        self.noise_px += 0.2 * (noise_px - self.noise_px)
        return indices[good], found_px[good]

    def _corners(self, image: Array, wanted: int) -> Array:
        """Strongest first. The threshold follows the scene's contrast, and so the light."""
        for _ in range(3):
            keypoints = cv2.FastFeatureDetector.create(self._threshold).detect(image)
            plenty = len(keypoints) / (4 * wanted)
            before = self._threshold
            self._threshold = round(before * min(max(plenty, 0.05), 4.0) ** 0.35)
            self._threshold = min(max(self._threshold, _THRESHOLDS[0]), _THRESHOLDS[1])
            if plenty > 0.4 or self._threshold == before:
                break
        strongest = sorted(keypoints, key=lambda point: -point.response)[: 8 * wanted]
        corners_px = np.array([point.pt for point in strongest], np.float32).reshape(-1, 2)
        return corners_px[self._view.covers(corners_px)]


def keep_apart(pixels: Array, wanted: int) -> Array:
    """The indices of those features that a new keyframe keeps. A climb draws them all to the middle."""
    return _choose(pixels, 0, wanted, 0.7 * _SPACING_PX, 1)


@long_kernel
def _choose(pixels: Array, given: int, wanted: int, spacing_px: float, passes: int) -> Array:
    """Indices of the first `given` and then of others that keep their distance, with few in any cell.

    A second pass fills up from crowded cells, for a ground that has corners in only a part of the view.
    """
    taken, size, crowds = np.empty(max(wanted, given), np.int64), 0, np.zeros((_CELLS, _CELLS))
    for turn in range(passes):
        for i in range(given if turn else 0, len(pixels)):
            x, y = pixels[i]
            cell = (
                min(max(int(x * _CELLS / SIDE_PX), 0), _CELLS - 1),
                min(max(int(y * _CELLS / SIDE_PX), 0), _CELLS - 1),
            )
            free = i < given or (size < wanted and (turn > 0 or crowds[cell] < _CELL_SHARE * wanted))
            for j in range(size if free and i >= given else 0):
                free &= (pixels[taken[j], 0] - x) ** 2 + (pixels[taken[j], 1] - y) ** 2 >= spacing_px**2
            if free:
                taken[size], size = i, size + 1
                crowds[cell] += 1
    return taken[:size]


@long_kernel
def _brightness_ratio(before: Array, after: Array, before_px: Array, after_px: Array) -> float:
    """The median, over the features' patches."""
    ratios, reach = np.empty(len(before_px)), _PATCH_RADIUS_PX
    for i in range(len(ratios)):
        ax, ay, bx, by = (
            round(before_px[i, 0]),
            round(before_px[i, 1]),
            round(after_px[i, 0]),
            round(after_px[i, 1]),
        )
        sum_a = before[ay - reach : ay + reach + 1, ax - reach : ax + reach + 1].sum()
        sum_b = after[by - reach : by + reach + 1, bx - reach : bx + reach + 1].sum()
        ratios[i] = (sum_a + 1.0) / (sum_b + 1.0)
    return float(np.median(ratios))


@long_kernel
def _require_likeness(before: Array, after: Array, before_px: Array, after_px: Array, good: Array) -> None:
    """Clear `good` where the two patches, each at its nearest pixel, do not correlate."""
    side = 2 * _PATCH_RADIUS_PX + 1
    for i in np.flatnonzero(good):
        ax, ay = round(before_px[i, 0]) - _PATCH_RADIUS_PX, round(before_px[i, 1]) - _PATCH_RADIUS_PX
        bx = round(ax + after_px[i, 0] - before_px[i, 0])
        by = round(ay + after_px[i, 1] - before_px[i, 1])
        sum_a = sum_b = sum_aa = sum_bb = sum_ab = np.int64(0)
        for row in range(side):
            for column in range(side):
                a, b = np.int64(before[ay + row, ax + column]), np.int64(after[by + row, bx + column])
                sum_a, sum_b = sum_a + a, sum_b + b
                sum_aa, sum_bb, sum_ab = sum_aa + a * a, sum_bb + b * b, sum_ab + a * b
        area = side * side
        spread = math.sqrt(float(area * sum_aa - sum_a**2) * float(area * sum_bb - sum_b**2))
        good[i] = area * sum_ab - sum_a * sum_b > _MIN_LIKENESS * spread


@kernel
def _require_consensus(predicted_px: Array, found_px: Array, good: Array) -> float:
    """Keep the largest set that one shift, turn and zoom of the prediction explains. Returns its noise.

    RANSAC over fixed pairs, with points as complex numbers, so that a replay chooses the same set.
    """
    indices = np.flatnonzero(good)
    count = len(indices)
    if count < MIN_FEATURES:
        return _CONSENSUS_PX
    source, target = np.empty(count, np.complex128), np.empty(count, np.complex128)
    for n, i in enumerate(indices):
        source[n] = complex(predicted_px[i, 0], predicted_px[i, 1])
        target[n] = complex(found_px[i, 0], found_px[i, 1])
    best_cost, best_gain, best_shift = np.inf, 1.0 + 0.0j, 0.0j
    for trial in range(24):
        a = trial * count // 24
        b = (a + 1 + (7 * trial + count // 2) % (count - 1)) % count
        gain = (target[a] - target[b]) / (source[a] - source[b] + 1e-9)
        shift, cost = target[a] - gain * source[a], 0.0
        for n in range(count):
            miss = gain * source[n] + shift - target[n]
            cost += min(miss.real**2 + miss.imag**2, _CONSENSUS_PX**2)
        if cost < best_cost:
            best_cost, best_gain, best_shift = cost, gain, shift
    total, agreeing = 0.0, 0
    for n, i in enumerate(indices):
        miss_px = abs(best_gain * source[n] + best_shift - target[n])
        good[i] = miss_px < _CONSENSUS_PX
        total, agreeing = total + good[i] * miss_px**2, agreeing + good[i]
    return math.sqrt(0.5 * total / max(agreeing - 2, 1))
