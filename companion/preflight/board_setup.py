"""Writes, compares, applies and restores a vehicle's PX4 parameters. Each gives lines for the user."""

from contextlib import closing
from pathlib import Path

from companion.config import CompanionConfig
from companion.preflight.board_profiles import TITLES, profile
from companion.preflight.fitness import geometry_problems, geometry_warnings
from companion.preflight.session import Session
from mavlink_bridge.px4 import termination
from mavlink_bridge.px4.mixer import ROTOR_NAMES, Values
from mavlink_bridge.px4.param_file import ParamFile, read_params, write_params
from mavlink_bridge.px4.parameters import same_value
from mavlink_bridge.px4.pass_through import has_pass_through_gains
from mavlink_bridge.px4.requirements import Problem, Setting, firmware_problems
from mavlink_bridge.px4.versions import names_of
from spinhold.errors import InputError
from spinhold.folder_lock import locked
from spinhold.textfile import user_path


def write(config: CompanionConfig, folder: Path) -> list[str]:
    lines = []
    with locked(folder):
        for name, title in TITLES.items():
            settings, path = _profile(name, config), folder / f"{name}.params"
            values = ParamFile({setting.name: setting.value for setting in settings}, config.link.system_id)
            write_params(path, values, title, {setting.name: setting.reason for setting in settings})
            lines.append(f"wrote {path}")
    return lines


def compare(config: CompanionConfig, file: Path | None) -> list[str]:
    """Against the board, or against a file of its parameters."""
    settings, waiting = _wanted(config), []
    if file:
        saved = read_params(file)
        firmware, values = saved.firmware, saved.values
    else:
        with closing(Session(config)) as session:
            session.connect()
            firmware, waiting = session.board.survey.firmware, session.board.survey.awaiting_reboot
            values = session.read(setting.name for setting in settings) | session.board.parameters.values
    names = [setting.name for setting in settings]
    absent = [
        name for name in (names_of(firmware, names) if firmware else names) if file and name not in values
    ]
    problems = (firmware_problems(firmware) if firmware else []) + _disagreements(config, values)
    return [
        *(f"{problem.text}. {problem.fix}" for problem in problems),
        *(f"{name} is absent. Save all the parameters, and load companion.params." for name in absent),
        *(f"{name} is stored, but not in effect. Reboot the board." for name in waiting),
        *(
            f"{setting.name} is {values[setting.name]:g}, "
            f"should be {setting.replacing(values[setting.name]):g}. {setting.reason}"
            for setting in _unmet(settings, values)
        ),
    ]


def apply(config: CompanionConfig) -> list[str]:
    """A value that is already in the backup stays there, so that applying twice loses nothing."""
    path, settings = _backup_path(config), _wanted(config)
    with closing(Session(config)) as session:
        session.connect()
        board, firmware = session.board, session.board.survey.firmware
        assert firmware is not None
        if problems := firmware_problems(firmware):
            raise InputError(f"{config.link.url}: {problems[0].text}. {problems[0].fix}")
        if has_pass_through_gains(board.parameters.values):
            raise InputError(
                f"{config.link.url}: the board is in pass-through; run `spinhold params restore` first"
            )
        if not board.survey.missing and (
            problems := geometry_problems(config.vehicle, board.parameters.values)
        ):
            raise InputError(f"nothing was changed, since {problems[0].text}. {problems[0].fix}")
        names = names_of(firmware, (setting.name for setting in settings))
        values = session.read(names)
        changes = {item.name: item.replacing(values[item.name]) for item in _unmet(settings, values)}
        notes = [f"not on this board: {name}" for name in names if name not in values]
        notes += [
            f"left as it is: {item.text}. {item.fix}"
            for item in _disagreements(config, board.parameters.values)
        ]
        if not changes:
            return [*notes, "Reboot the board." if board.survey.awaiting_reboot else "Nothing to change."]
        originals = {name: values[name] for name in changes} | (
            read_params(path).values if path.exists() else {}
        )
        write_params(
            path, ParamFile(originals, config.link.system_id, firmware), "Spinhold backup, version 1."
        )
        session.write(changes)
    changed = [f"{name}: {values[name]:g} -> {value:g}" for name, value in changes.items()]
    return [*notes, *changed, f"The old values are in {path}. Reboot the board."]


def restore(config: CompanionConfig, file: Path | None) -> list[str]:
    """Undo a takeover's changes if the board was left with them; otherwise undo `apply`."""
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
        saved = {name: _as_type_of(values[name], saved[name], f"{path}: {name}") for name in values}
        changes = {name: saved[name] for name in values if not same_value(values[name], saved[name])}
        session.write(dict(sorted(changes.items(), key=lambda item: item[0] == "COM_ARMABLE")))
    return [
        *(f"{name}: {values[name]:g} -> {value:g}" for name, value in changes.items()),
        f"Restored from {path}.",
    ]


def _as_type_of(present: int | float, value: int | float, place: str) -> int | float:
    """Not every file gives the types."""
    if isinstance(present, int) and not float(value).is_integer():
        raise InputError(f"{place}: the board takes a whole number, not {value:g}")
    return type(present)(value)


def _profile(name: str, config: CompanionConfig) -> tuple[Setting, ...]:
    with_parachute = name == "companion" and config.protection.parachute
    return profile(name, config.vehicle) + (termination.TRIGGER if with_parachute else ())


def _wanted(config: CompanionConfig) -> list[Setting]:
    """All but the rotors' geometry, which is the board's own affair."""
    names = ("companion", "gps-denied") if config.link.send_odometry else ("companion",)
    return [item for name in names for item in _profile(name, config) if item.name not in ROTOR_NAMES]


def _disagreements(config: CompanionConfig, values: Values) -> list[Problem]:
    """What only the owner may change."""
    left = [] if config.protection.parachute else termination.termination_problems(values, False)
    values = {**{f"CA_ROTOR{n}_CT": 1.0 for n in range(4)}, **values}  # it has no part in the comparison
    if any(name not in values for name in ROTOR_NAMES):
        return left
    return left + geometry_problems(config.vehicle, values) + geometry_warnings(config.vehicle, values)


def _unmet(settings: list[Setting], values: Values) -> list[Setting]:
    return [
        setting for setting in settings if setting.name in values and not setting.is_met(values[setting.name])
    ]


def _backup_path(config: CompanionConfig) -> Path:
    return user_path(config.backup_file).with_name("before-apply.params")
