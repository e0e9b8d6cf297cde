"""Finds what other installed packages offer by name."""

from collections.abc import Iterable
from importlib.metadata import entry_points
from typing import Any

from spinhold.errors import InputError
from spinhold.settings import nearest


def load_offered(group: str, name: str, place: str, what: str, own_names: Iterable[str] = ()) -> Any:
    """Only the package that offers this name is imported, so a broken one spoils nothing else."""
    offered = {point.name.lower(): point for point in entry_points(group=group)}
    if (point := offered.get(name.strip().lower())) is None:
        names = [*own_names, *offered]
        hint = f"did you mean {nearest(name, names)}?" if names else f"no installed package offers {group}"
        raise InputError(f"{place}: unknown {what} {name!r:.40}; {hint}")
    try:
        return point.load()
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise InputError(f"{place}: {point.value} does not load: {cause:.200}") from None
