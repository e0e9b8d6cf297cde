"""Writes, compares, applies and restores a vehicle's PX4 parameters. Each gives lines for the user."""

from contextlib import closing
from pathlib import Path

from companion.board_profiles import TITLES, profile
from companion.config import CompanionConfig
from companion.session import Session
from mavlink_bridge.mixer import Values
from mavlink_bridge.param_file import ParamFile, read_params, write_params
from mavlink_bridge.parameters import same_value
from mavlink_bridge.pass_through import has_pass_through_gains
from mavlink_bridge.requirements import Setting, firmware_problems, firmware_settings
from spinhold.errors import InputError
from spinhold.textfile import user_path


def write(config: CompanionConfig, folder: Path) -> list[str]:
    lines = []
    for name, title in TITLES.items():
        settings, path = profile(name, config.vehicle), folder / f"{name}.params"
        values = ParamFile({setting.name: setting.value for setting in settings}, config.link.system_id)
        write_params(path, values, title, {setting.name: setting.reason for setting in settings})
        lines.append(f"wrote {path}")
    return lines


def compare(config: CompanionConfig, file: Path | None) -> list[str]:
    """Against the board, or against a file that QGroundControl saved from it."""
    if file:
        saved = read_params(file)
        firmware, values, settings = saved.firmware, saved.values, _wanted(config, saved.firmware)
    else:
        with closing(Session(config)) as session:
            session.connect()
            firmware = session.board.survey.firmware
            settings = _wanted(config, firmware)
            values = session.read(setting.name for setting in settings)
    lines = [
        f"{problem.text}. {problem.fix}" for problem in (firmware_problems(firmware) if firmware else [])
    ]
    return lines + [
        f"{setting.name} is {values[setting.name]:g}, should be {setting.value:g}. {setting.reason}"
        for setting in _unmet(settings, values)
    ]


def apply(config: CompanionConfig) -> list[str]:
    """A value that is already in the backup stays there, so that applying twice loses nothing."""
    path = _backup_path(config)
    with closing(Session(config)) as session:
        session.connect()
        firmware = session.board.survey.firmware
        if firmware and (problems := firmware_problems(firmware)):
            raise InputError(f"{config.link.url}: {problems[0].text}. {problems[0].fix}")
        if has_pass_through_gains(session.board.parameters.values):
            raise InputError(
                f"{config.link.url}: the board is in pass-through; run `spinhold params restore` first"
            )
        settings = _wanted(config, firmware)
        values = session.read(setting.name for setting in settings)
        changes = {setting.name: setting.value for setting in _unmet(settings, values)}
        absent = [f"not on this board: {setting.name}" for setting in settings if setting.name not in values]
        if not changes:
            return [*absent, "Nothing to change."]
        originals = {name: values[name] for name in changes} | (
            read_params(path).values if path.exists() else {}
        )
        write_params(
            path, ParamFile(originals, config.link.system_id, firmware), "Spinhold backup, version 1."
        )
        session.write(changes)
    changed = [f"{name}: {values[name]:g} -> {value:g}" for name, value in changes.items()]
    return [*absent, *changed, f"The old values are in {path}. Reboot the board."]


def restore(config: CompanionConfig, file: Path | None) -> list[str]:
    """Undo pass-through if the board was left in it; otherwise undo `apply`."""
    with closing(Session(config, guard=True)) as session:
        session.connect()
        board = session.board
        if board.restoring and not file:
            if not session.wait(lambda: not board.restoring, 10.0):
                raise InputError(
                    f"{config.link.url}: the board did not confirm {board.parameters.unconfirmed}"
                )
            return [f"Restored the values from before the takeover, from {config.backup_file}."]
        path = file or _backup_path(config)
        saved = read_params(path).values
        values = session.read(saved)
        changes = {name: saved[name] for name in values if not same_value(values[name], saved[name])}
        session.write(dict(sorted(changes.items(), key=lambda item: item[0] == "COM_ARMABLE")))
    return [
        *(f"{name}: {values[name]:g} -> {value:g}" for name, value in changes.items()),
        f"Restored from {path}.",
    ]


def _wanted(config: CompanionConfig, firmware: tuple[int, int, int] | None) -> list[Setting]:
    names = ("companion", "gps-denied") if config.link.send_odometry else ("companion",)
    settings = [setting for name in names for setting in profile(name, config.vehicle)]
    return list({setting.name: setting for setting in (*settings, *firmware_settings(firmware))}.values())


def _unmet(settings: list[Setting], values: Values) -> list[Setting]:
    return [
        setting for setting in settings if setting.name in values and not setting.is_met(values[setting.name])
    ]


def _backup_path(config: CompanionConfig) -> Path:
    return user_path(config.backup_file).with_name("before-apply.params")
