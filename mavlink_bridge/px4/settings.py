"""Which board the bridge talks to, and what it may do to it."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class BoardSettings:
    system_id: int = 1
    operator_ids: tuple[int, ...] = (255,)
    backup_path: Path | None = None  # None only looks: it restores nothing, and can never take over
    imu_delay_s: float = 0.004
    signing_key: bytes | None = None
    autopilot_signs: bool = False
    acts: bool = True  # if not, it only watches: it sends no setpoint or mode, and writes no parameter
    switch_channel: int | None = None  # once it is heard, it decides that instead
    has_parachute: bool = False
