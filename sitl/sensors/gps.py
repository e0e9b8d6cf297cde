"""The GPS receiver: noise, a slow wander, an antenna that circles in the spin, and a delay."""

import math
from dataclasses import dataclass

import numpy as np

from sitl.physics.plant import Plant
from spinhold.compiled import kernel
from spinhold.geodesy import Origin
from spinhold.records import layout, new_record, views
from spinhold.rotations import Array
from spinhold.triples import quaternion, rotate, store, subtract

GPS_DELAY_S = 0.1  # and its period
GPS_ACCURACY_M = 0.3
_NOISE = 0.2, 0.2, 0.4, 0.07, 0.07, 0.07  # of the position and the velocity
_WANDER_S, _SPIN_RAD_S = 120.0, 10.0
_RECEIVER = layout(
    antenna_m=3,
    wander_sigma_m=float,
    spin_factor=float,
    wander_m=3,
    offset_m=3,
    lever_m=3,  # from the centre of gravity to the antenna, in the world, at the last fix
    state=6,
)


@dataclass(slots=True)
class GpsFix:
    latitude_deg: float
    longitude_deg: float
    altitude_m: float
    velocity_mps: Array
    accuracy_m: float = GPS_ACCURACY_M  # as the receiver reports it


class Receiver:
    def __init__(
        self,
        home: tuple[float, float, float],
        antenna_m: Array,
        wander_m: float,
        spin_factor: float,
        rng: np.random.Generator,
    ) -> None:
        self._record = new_record(
            _RECEIVER,
            antenna_m=antenna_m,
            wander_sigma_m=wander_m,
            spin_factor=spin_factor,
            wander_m=wander_m * rng.standard_normal(3),
            lever_m=math.nan,
        )
        self.offset_m, self._state = views(self._record, "offset_m state")  # a jump that it does not report
        self._origin, self._home_altitude_m, self._rng = Origin(*home[:2]), home[2], rng
        self._fix: GpsFix | None = None

    def read(self, plant: Plant, noise: Array) -> GpsFix | None:
        """Call once a period. It gives the fix of the call before."""
        accuracy_m = _measure(self._record, plant.record, noise, self._rng.standard_normal(3))
        north_m, east_m, down_m = self._state[:3].tolist()
        place = *self._origin.to_global(north_m, east_m), self._home_altitude_m - down_m
        fix, self._fix = self._fix, GpsFix(*place, self._state[3:].copy(), accuracy_m)
        return fix


@kernel
def _measure(receivers: Array, plants: Array, noise: Array, wander_noise: Array) -> float:
    """Fills in the position and the velocity, and returns the accuracy that the receiver claims."""
    gps, plant, keep = receivers[0], plants[0], math.exp(-GPS_DELAY_S / _WANDER_S)
    poorer = gps.spin_factor if abs(plant.state[12]) > _SPIN_RAD_S else 1.0
    lever_m = rotate(quaternion(plant.state, 6), subtract(gps.antenna_m, plant.centre_m))
    for i in range(6):
        gps.state[i] = plant.state[i] + poorer * _NOISE[i] * noise[i]
    for i in range(3):
        fresh_m = math.sqrt(1.0 - keep * keep) * gps.wander_sigma_m * wander_noise[i]
        gps.wander_m[i] = keep * gps.wander_m[i] + fresh_m
        gps.state[i] += gps.wander_m[i] + gps.offset_m[i] + lever_m[i]
        gps.state[3 + i] += 0.0 if math.isnan(gps.lever_m[i]) else (lever_m[i] - gps.lever_m[i]) / GPS_DELAY_S
    store(gps.lever_m, 0, lever_m)
    return poorer * (GPS_ACCURACY_M + gps.wander_sigma_m)
