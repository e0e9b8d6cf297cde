"""What a flight came to. docs/simulation.md defines each figure."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Summary:
    outcome: str
    cause: str  # of a crash
    seed: int
    autopilot: str
    flight_s: float
    failed_motor: int | None = None
    failure_s: float | None = None
    detected_s: float | None = None
    detected_motor: int | None = None
    takeover_s: float | None = None
    max_tilt_deg: float | None = None
    altitude_loss_m: float | None = None
    tracking_rmse_m: float | None = None
    spin_rad_s: float | None = None
    touchdown_speed_mps: float | None = None
    tilt_error_rms_deg: float | None = None
    setpoint_errors_m: list[float] = field(default_factory=list)
    landing_error_m: float | None = None
    output_error_rms: float | None = None
    transient_output_error_rms: float | None = None
    parameters_restored: bool | None = None
    notices: list[tuple[float, str]] = field(default_factory=list)
    lost_notices: list[tuple[float, str]] = field(default_factory=list)
    drill_s: float | None = None
    lag_s: float | None = None
    planted: dict[str, Any] = field(default_factory=dict)
    version: int = 1
    gains_changed: bool = False
    drift_m: float | None = None
    rest_tilt_deg: float | None = None
    descent_s: float | None = None
    camera_error_deg: float | None = None
    control_load: float | None = None
    sidecar_load: float | None = None
    true_margin: float | None = None
    thrust_to_weight: float | None = None
    impact_energy_j: float | None = None
    handed_back_s: float | None = None
    faults: list[dict[str, Any]] = field(default_factory=list)
    detection_delay_s: float | None = None
    contact_s: float | None = None
    airborne_s: float = 0.0
    battery_left: float | None = None
    terminated_s: float | None = None
    terminated_height_m: float | None = None
    tilt_nees: float | None = None
    velocity_nees: float | None = None
    height_nees: float | None = None
    estimator_resets: int | None = None
    touchdown_tilt_deg: float | None = None
    moved_after_fault_m: float | None = None
    at_failure: dict[str, Any] | None = None
    at_takeover: dict[str, Any] | None = None
    waypoints_reached: int | None = None
    fence_breach_m: float | None = None
    never_happened: list[str] = field(default_factory=list)
    misses: list[str] = field(default_factory=list)
