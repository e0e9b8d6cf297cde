"""The body's rate when a command will act, for a law that does not look ahead by itself.

The bridge needs it, to pass the thrusts through PX4's rate loop.
"""

from typing import Any

import numpy as np

from companion.control.law import Takeover
from companion.control.prediction import Observed, look_ahead, observe
from companion.model.airframe import Airframe, push_targets
from companion.model.tuning import LoopTuning
from companion.model.vehicle_model import VehicleModel
from companion.results import AnyEstimate
from spinhold.compiled import kernel
from spinhold.rotations import Array


class ExpectedRate:
    def __init__(self, model: VehicleModel, takeover: Takeover) -> None:
        self._model, self._t_s = model, takeover.t_s
        start = takeover.rate_rad_s, takeover.speeds, takeover.targets
        self._observed = tuple(Observed.start(*start, model.missed_rad_s2))

    def after(self, thrusts_n: Array, estimate: AnyEstimate, delay_s: float) -> Array:
        """Call it once for each command."""
        times, self._t_s = (estimate.t_s, min(estimate.t_s - self._t_s, 0.05), delay_s), estimate.t_s
        records = self._model.numbers, tuple(self._model.tuning.loop), self._observed
        return _expect(records, estimate.world_from_body, estimate.rate_rad_s, thrusts_n, times)


@kernel
def _expect(
    records: tuple[Any, Any, Any],
    attitude: Array,
    rate: Array,
    thrusts_n: Array,
    times: tuple[float, float, float],
) -> Array:
    airframe, observed, (t_s, dt_s, delay_s) = Airframe(*records[0]), Observed(*records[2]), times
    observe(airframe, LoopTuning(*records[1]), observed, rate, t_s, dt_s)
    push_targets(observed.timeline, t_s + delay_s, np.sqrt(thrusts_n / airframe.max_thrust_n))
    return look_ahead(airframe, observed, attitude, t_s, delay_s)[2]
