"""The stage that learns the vehicle, and finds which motor has failed."""

from collections.abc import Callable

from companion.config import DetectionConfig
from companion.events import Journal
from companion.model.vehicle_model import VehicleModel
from companion.plugins import Detector, Sample
from companion.results import Phase
from companion.supervision.detector import NO_FINDING, FailureDetector, Finding
from companion.supervision.guard import Guard
from companion.tick.directive import Directive
from companion.tick.estimation import Estimation
from spinhold.sample_structs import ImuStruct
from spinhold.structs import Struct, shared

_SPINS_DOWN_S = 0.15  # after a takeover, while what the failed rotor gives is not known


class Detection(Struct):
    finding: Finding  # of the last sample
    model: VehicleModel
    detector: FailureDetector
    has_plugin: bool  # which alone names a motor while the autopilot flies

    def __init__(
        self,
        config: DetectionConfig,
        model: VehicleModel,
        journal: Journal,
        errors: list[Exception],
        plugin: Callable[[], Detector] | None = None,
    ) -> None:
        self._config, self.model, self.detector = config, model, FailureDetector(model, config)
        self.guard = Guard("detector", self._reset, journal, errors)
        self._make_plugin, self._plugin, self.has_plugin = plugin, plugin() if plugin else None, bool(plugin)

    @shared
    def update(self, imu: ImuStruct, estimation: Estimation, directive: Directive) -> None:
        """In a drill it goes on watching, since the idle motor could take a failed one's place."""
        flying, spinning, diagnosis = estimation.is_flying, directive.is_engaged, directive.diagnosis
        learning = flying and not self.detector.suspicious and self._may_learn(imu.t_s, directive)
        self.model.advance(imu, estimation.estimate.rate_rad_s, learning, spinning, estimation.spin.saturated)
        if diagnosis is None:
            self.finding = self.detector.judge(imu, flying and directive.watches, spinning)
        else:
            other = diagnosis.listen(self.detector, imu, directive.phase is Phase.LANDED)
            self.finding = Finding(other, 1.0, True, False, False, 0.0) if other else NO_FINDING

    def tell_plugin(self, sample: Sample) -> None:
        if self._plugin:
            with self.guard:
                self._plugin.add(sample)

    def ask_plugin(self, imu: ImuStruct, estimation: Estimation) -> None:
        assert self._plugin
        motor = self._plugin.update(imu.snapshot(), estimation.estimate.snapshot())
        if motor not in range(5):
            raise ValueError(f"the detector named motor {motor!r:.20}")
        self.finding = Finding(int(motor), 1.0, True) if motor and estimation.is_flying else NO_FINDING

    @shared
    def _may_learn(self, t_s: float, directive: Directive) -> bool:
        if not directive.is_engaged:
            return directive.watches and self.model.rotors.health.min() == 1.0
        diagnosis = directive.diagnosis
        if diagnosis is not None and diagnosis.is_unsettled:
            return False
        return t_s - directive.taken_s > _SPINS_DOWN_S and directive.phase <= Phase.LANDING

    def _reset(self) -> None:
        self.model.forget_errors()
        self.detector, self.finding = FailureDetector(self.model, self._config), NO_FINDING
        self._plugin = self._make_plugin() if self._make_plugin else None
