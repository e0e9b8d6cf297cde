"""The companion's configuration. docs/configuration.md describes each key."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, model_validator

from companion.config.camera import CameraCalibration
from companion.model.vehicle import Vehicle
from spinhold.settings import Settings

SystemId = Annotated[int, Field(ge=1, le=255)]
CameraKind = Literal["frames", "events", "none"]


class LinkConfig(Settings):
    url: str = "udpin:14540"
    system_id: SystemId = 1
    operator_ids: tuple[SystemId, ...] = (255,)
    signing_key_file: str | None = None
    autopilot_signs: bool = False
    imu_delay_s: float = Field(0.004, ge=0, le=0.02)
    send_odometry: bool = False
    flow_control: bool = False


class CameraConfig(Settings):
    kind: CameraKind = "none"
    source: str = ""
    calibration: CameraCalibration | None = None
    rate_hz: float = Field(50.0, ge=20, le=200)  # these two are asked of a V4L2 camera or a DAVIS
    exposure_ms: float | None = Field(None, ge=0.1, le=30)
    pixel_format: Literal["any", "mjpeg", "yuyv", "grey"] = "any"  # of a V4L2 camera
    steady_rate: bool = True  # its frames are evenly spaced, so their times are fitted to a line

    @model_validator(mode="after")
    def _is_calibrated(self) -> Self:
        if self.kind != "none" and self.calibration is None:
            raise ValueError(f"calibration: missing, and kind is {self.kind}")
        return self


class VisionConfig(Settings):
    solver: Literal["compiled", "ceres"] = "compiled"
    max_features: int = Field(80, ge=20, le=300)


class EstimationConfig(Settings):
    attitude: Literal["kalman", "paper"] = "kalman"  # the second is a baseline, for the simulator
    filter: Literal["corrected", "standard"] = "corrected"
    tilt_p: NonNegativeFloat = 0.05  # these two are the gains of the paper's filter
    tilt_i: NonNegativeFloat = 0.02
    # The sensors' figures, as standard deviations.
    gyro_bias_rad_s: float = Field(0.01, gt=0.0, le=0.2)
    gyro_scale: float = Field(0.005, gt=0.0, le=0.05)
    accel_bias_mps2: float = Field(0.1, gt=0.0, le=2.0)
    range_noise_m: float = Field(0.025, gt=0.0, le=1.0)
    baro_noise_m: float = Field(0.4, gt=0.0, le=5.0)
    gps_speed_noise_mps: float = Field(0.2, gt=0.0, le=2.0)


class ControlConfig(Settings):
    law: Literal["spinhold", "paper"] = "spinhold"
    spin_share: float = Field(0.6, ge=0.3, le=0.9)  # of the gyro's range


class DetectionConfig(Settings):
    takeover_loss: float = Field(0.5, ge=0.3, le=0.9)
    min_height_m: NonNegativeFloat = 0.5
    hold_back_s: float = Field(0.0, ge=0, le=1)
    by_authority: bool = True  # the vehicle's spare thrust sets the loss; not if `takeover_loss` is given

    @model_validator(mode="before")
    @classmethod
    def _a_given_loss_is_used(cls, data: Any) -> Any:
        return {"by_authority": False, **data} if isinstance(data, dict) and "takeover_loss" in data else data


class GuidanceConfig(Settings):
    policy: Literal["land", "rally", "home", "mission", "setpoints"] = "land"
    setpoints_m: tuple[tuple[float, float, float], ...] = ((0.0, 0.0, 0.0),)
    setpoint_s: float = Field(5.0, gt=0)
    cruise_mps: float = Field(3.0, gt=0, le=6)
    descent_mps: float = Field(2.0, gt=0, le=3)
    touchdown_mps: float = Field(0.5, ge=0.2, le=1)
    avoid_edges: bool = True
    battery_reserve: float = Field(0.15, ge=0, lt=1)

    @model_validator(mode="after")
    def _has_somewhere_to_go(self) -> Self:
        if self.policy == "setpoints" and not self.setpoints_m:
            raise ValueError("setpoints_m: empty, and policy is setpoints")
        return self


class ParachuteConfig(Settings):
    min_height_m: float = Field(ge=1, le=500)  # the least from which it opens in time


class ProtectionConfig(Settings):
    mode: Literal["act", "watch"] = "act"
    switch_channel: int | None = Field(None, ge=1, le=18)
    after_recovery: Literal["return", "continue", "hold", "land"] = "return"
    parachute: ParachuteConfig | None = None


class DrillConfig(Settings):
    enabled: bool = False
    duration_s: float = Field(10.0, gt=0)
    min_height_m: NonNegativeFloat = 2.5
    lands: bool = False  # on three rotors, in place of the hand-back


class LogConfig(Settings):
    folder: str = "~/.local/state/spinhold/logs"
    max_file_mb: int = Field(2000, ge=1)
    max_folder_mb: int = Field(8000, ge=1)
    images: Literal["all", "samples"] = "all"


class PluginsConfig(Settings):
    """Parts that other packages offer by these names, and that fly in place of ours."""

    law: str | None = None
    detector: str | None = None
    estimator: str | None = None


class CompanionConfig(Settings):
    version: Literal[1] = 1
    vehicle: Vehicle
    protection: ProtectionConfig = ProtectionConfig()
    link: LinkConfig = LinkConfig()
    camera: CameraConfig = CameraConfig()
    vision: VisionConfig = VisionConfig()
    estimation: EstimationConfig = EstimationConfig()
    control: ControlConfig = ControlConfig()
    detection: DetectionConfig = DetectionConfig()
    guidance: GuidanceConfig = GuidanceConfig()
    drill: DrillConfig = DrillConfig()
    log: LogConfig = LogConfig()
    plugins: PluginsConfig = PluginsConfig()
    keep_learned: bool = True  # in learned.json, beside the backup
    backup_file: str = "~/.local/state/spinhold/pass-through-originals.json"
