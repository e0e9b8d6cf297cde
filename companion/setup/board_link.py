"""The link that `--board` names: the parameters behind it, and whether the companion can fly on it."""

from contextlib import closing

from companion.config import CompanionConfig, LinkConfig
from companion.config.files import load_vehicle
from companion.drivers.link import make_board
from companion.preflight.session import Session
from mavlink_bridge.link.transport import Address
from spinhold.errors import InputError


def read_board(url: str) -> dict[str, int | float]:
    """The values include its system id, as MAV_SYS_ID."""
    try:
        Address.parse(url)
    except ValueError as error:
        raise InputError(f"--board: {error}, not {url!r}") from None
    try:
        with closing(Session(_config(LinkConfig()), url=url)) as session:
            found = {"MAV_SYS_ID": session.find_board()}
            session.connect()
            return session.read(["MPC_THR_HOVER", "THR_MDL_FAC"]) | session.board.parameters.values | found
    except InputError as error:
        raise InputError(f"--board: {str(error).removeprefix('link.url: ')}") from None


def url_to_fly_on(url: str | None, notes: list[str]) -> str:
    """The default, with a note, in place of a link that the companion would refuse."""
    default = LinkConfig().url
    try:
        make_board(_config(LinkConfig(url=url or default)), guard=False)
    except InputError as error:
        notes.append(f"Set the companion's own link in config.yaml. That of --board will not do for {error}.")
        return default
    return url or default


def _config(link: LinkConfig) -> CompanionConfig:
    """A bridge that only reads never looks at the vehicle."""
    return CompanionConfig(vehicle=load_vehicle("paper"), link=link)
