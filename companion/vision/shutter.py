"""Learns how long a rolling shutter takes to read an image.

A turning body shears each view by the rate times that time. No pose can bend the features as the shear does,
so whatever an affine map from the keyframe leaves over is fitted to it.
"""

import math

import numpy as np

from spinhold.compiled import long_kernel
from spinhold.rotations import Array

MAX_READOUT_S = 0.03
_FIRST_SIGMA_S, _LEAST_SIGMA_S = 0.008, 0.0002
_NOISE_PX = 1.5  # generous, since uneven ground bends every view of one keyframe alike


class Shutter:
    def __init__(self, readout_s: float = 0.0) -> None:
        self.readout_s = min(max(readout_s, -MAX_READOUT_S), MAX_READOUT_S)  # negative if it reads upward
        self._information = _FIRST_SIGMA_S**-2
        self._key_smears = self._key_px = np.zeros((0, 2))
        self._key_readout_s = 0.0

    @property
    def sigma_s(self) -> float:
        return 1.0 / math.sqrt(self._information)

    def set_keyframe(self, pixels: Array, smears: Array, drawn_with_s: float) -> None:
        self._key_px, self._key_smears, self._key_readout_s = pixels.astype(float), smears, drawn_with_s

    def update(self, found: Array, pixels: Array, smears: Array) -> None:
        """`pixels` are where the keyframe's features `found` are, in a view drawn with `readout_s`."""
        key_smears = self._key_smears[found]
        key_px = self._key_px[found] + (self._key_readout_s - self.readout_s) * key_smears
        pull, information = _fit(key_px, pixels - key_px, smears - key_smears)
        self._information = min(self._information + information / _NOISE_PX**2, _LEAST_SIGMA_S**-2)
        step_s = pull / _NOISE_PX**2 / max(self._information, information / _NOISE_PX**2)
        self.readout_s = min(max(self.readout_s + step_s, -MAX_READOUT_S), MAX_READOUT_S)


@long_kernel
def _fit(key_px: Array, moved_px: Array, smears: Array) -> tuple[float, float]:
    """The smears' product with the motion and with themselves, once their affine part is taken out."""
    basis = np.ones((3, len(key_px)))
    basis[1:] = key_px.T
    for i in range(3):
        for j in range(i):
            basis[i] -= (basis[i] * basis[j]).sum() * basis[j]
        basis[i] /= math.sqrt((basis[i] ** 2).sum()) + 1e-9
        for axis in range(2):
            smears[:, axis] -= (smears[:, axis] * basis[i]).sum() * basis[i]
    return (smears * moved_px).sum(), (smears * smears).sum()
