"""Builds the bridge to the board from the configuration."""

import time
from pathlib import Path

from companion.config import CompanionConfig, ProtectionConfig
from mavlink_bridge.board import Board, BoardSettings
from mavlink_bridge.link.transport import Address
from spinhold.errors import InputError
from spinhold.textfile import read_text, user_path

_MIN_BAUD = 921_600


def make_board(config: CompanionConfig, guard: bool = True, in_flight: bool = False) -> Board:
    """Without `guard` the bridge only looks at the board. Watch mode binds it only `in_flight`."""
    link, protection = config.link, config.protection if in_flight else ProtectionConfig()
    try:
        address = Address.parse(link.url)
    except ValueError as error:
        raise InputError(f"link.url: {error}, not {link.url!r}") from None
    if address.scheme == "serial" and address.number < _MIN_BAUD:
        raise InputError(f"link.url: the streams need {_MIN_BAUD} baud or more, not {address.number}")
    settings = BoardSettings(
        link.system_id,
        link.operator_ids,
        user_path(config.backup_file) if guard else None,
        link.imu_delay_s,
        _read_key(Path(link.signing_key_file)) if link.signing_key_file else None,
        link.autopilot_signs,
        protection.mode == "act",
        protection.switch_channel,
        config.protection.parachute is not None,
    )
    return Board(settings, time.time())


def _read_key(path: Path) -> bytes:
    try:
        key = bytes.fromhex(read_text(path, 1024))
    except ValueError:
        key = b""
    if len(key) != 32:
        raise InputError(f"{path}: a signing key is 64 hexadecimal digits")
    return key
