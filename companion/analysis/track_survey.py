"""How well the tracker does on a recording, by what needs no ground truth."""

import math
from collections import deque

import numpy as np

from companion.analysis.thinned import Thinned
from companion.results import Decision, Tracks
from spinhold.rotations import rotate

_SPAN_S = 0.5  # the turns are compared over spans of this length
_LOST_S = 2.0  # a feature that is unseen for so long will not be found again
_LEAST_SHARED = 4


class TrackSurvey:
    """The life of features, and the turn about the vertical that they show against the gyro's."""

    def __init__(self) -> None:
        self._images = self._tracked = 0
        self._seen_s: dict[tuple[float, int], float] = {}  # by a feature's birth and slot
        self._lives_s: Thinned[float] = Thinned(20_000)
        self._gyro: deque[tuple[float, float]] = deque(maxlen=250)  # when, and its whole turn
        self._last: tuple[Tracks, float] | None = None
        self._span = np.zeros(3)  # its length, the camera's turn and the gyro's
        self._spans: Thinned[list[float]] = Thinned(20_000)

    def add_decision(self, decision: Decision) -> None:
        estimate = decision.estimate
        last_s, turn_rad = self._gyro[-1] if self._gyro else (estimate.t_s, 0.0)
        rate_rad_s = rotate(estimate.world_from_body, estimate.rate_rad_s).item(2)
        self._gyro.append((estimate.t_s, turn_rad + rate_rad_s * (estimate.t_s - last_s)))

    def add_image(self, tracks: Tracks | None) -> None:
        self._images += 1
        if tracks is None or not self._gyro:
            return
        self._tracked += 1
        for name in [name for name, seen_s in self._seen_s.items() if abs(tracks.t_s - seen_s) > _LOST_S]:
            self._lives_s.add(self._seen_s.pop(name) - name[0])
        self._seen_s |= dict.fromkeys(tracks.names, tracks.t_s)
        gyro_rad = float(np.interp(tracks.t_s, *np.transpose(self._gyro)))
        if self._last and (turn_rad := _turn_rad(self._last[0], tracks)) is not None:
            gyro_step_rad = gyro_rad - self._last[1]
            turn_rad = gyro_step_rad + math.remainder(turn_rad - gyro_step_rad, math.tau)
            self._span += tracks.t_s - self._last[0].t_s, turn_rad, gyro_step_rad
            if self._span[0] >= _SPAN_S:
                self._spans.add(self._span[1:].tolist())
                self._span[:] = 0.0
        self._last = tracks, gyro_rad

    def figures(self) -> dict[str, float | None]:
        lives_s = [*self._lives_s.items, *(seen_s - name[0] for name, seen_s in self._seen_s.items())]
        camera, gyro = np.degrees(np.reshape(self._spans.items, (-1, 2))).T
        return {
            "tracked_share": self._tracked / self._images if self._images else None,
            "feature_life_s": float(np.median(lives_s)) if lives_s else None,
            "feature_life_p90_s": float(np.percentile(lives_s, 90)) if lives_s else None,
            "gyro_turn_rms_deg": math.sqrt(np.mean(gyro**2)) if len(gyro) else None,
            "turn_difference_rms_deg": math.sqrt(np.mean((camera - gyro) ** 2)) if len(gyro) else None,
            "camera_turn_per_gyro_turn": float(camera @ gyro / (gyro @ gyro)) if gyro.any() else None,
        }


def _turn_rad(before: Tracks, after: Tracks) -> float | None:
    """What the views were turned by, and what is left between their features. So the aim cancels out."""
    places = dict(zip(before.names, before.pixels @ (1, 1j), strict=True))
    pairs = [
        (places[name], place)
        for name, place in zip(after.names, after.pixels @ (1, 1j), strict=True)
        if name in places
    ]
    if len(pairs) < _LEAST_SHARED:
        return None
    first, second = np.transpose(pairs - np.mean(pairs, axis=0))
    aimed = after.view_from_body @ before.view_from_body.T
    return math.atan2(aimed[1, 0] - aimed[0, 1], aimed[0, 0] + aimed[1, 1]) - float(
        np.angle(np.vdot(first, second))
    )
