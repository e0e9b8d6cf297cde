"""The configuration: its keys, the camera's calibration, and the files that hold them."""

from companion.config.keys import (
    CameraConfig,
    CameraKind,
    CompanionConfig,
    ControlConfig,
    DetectionConfig,
    DrillConfig,
    EstimationConfig,
    GuidanceConfig,
    LinkConfig,
    LogConfig,
    ProtectionConfig,
    SystemId,
    VisionConfig,
)

__all__ = [
    "CameraConfig",
    "CameraKind",
    "CompanionConfig",
    "ControlConfig",
    "DetectionConfig",
    "DrillConfig",
    "EstimationConfig",
    "GuidanceConfig",
    "LinkConfig",
    "LogConfig",
    "ProtectionConfig",
    "SystemId",
    "VisionConfig",
]
