"""A scenario's `config`: the file that will fly on the real vehicle, as the keys that it stands for."""

from collections.abc import Mapping
from typing import Any

from companion.config import CompanionConfig
from spinhold.settings import merged

# What names the real vehicle's own devices, addresses and folders. The simulator has others.
_WIRING: dict[str, Any] = {
    "link": {"url", "system_id", "operator_ids", "signing_key_file", "autopilot_signs", "flow_control"},
    "camera": {"source", "kind", "calibration"},
    "log": {"folder"},
    "backup_file": True,
    "vehicle": True,
}


def with_config(data: Mapping[str, Any], config: CompanionConfig) -> dict[str, Any]:
    """The scenario's own keys win. A vehicle or camera that it gives flies, and the file's is believed."""
    told, own_camera = config.model_dump(mode="json", exclude=_WIRING), data.get("camera", {})
    base: dict[str, Any] = {"task": "land", "camera": {"kind": config.camera.kind}, "companion": told}
    (told if "vehicle" in data else base)["vehicle"] = config.vehicle.model_dump(mode="json")
    if calibration := config.camera.calibration:
        (told if "calibration" in own_camera else base)["camera"]["calibration"] = calibration.model_dump(
            mode="json"
        )
    if str(data.get("task")).strip().lower() in ("square", "hover"):  # these are flown as setpoints
        for key in ("policy", "setpoints_m", "setpoint_s"):
            del told["guidance"][key]
    if not config.link.send_odometry:  # `gps: never` turns it on
        del told["link"]["send_odometry"]
    return merged(base, data)
