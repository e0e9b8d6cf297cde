"""The classes that a configuration's `plugins` name."""

from typing import Any

from companion.config.keys import PluginsConfig
from spinhold.entry_points import load_offered
from spinhold.errors import InputError

_METHODS = {"law": ("update",), "detector": ("add", "update"), "estimator": ("add", "update")}


def plugin_classes(config: PluginsConfig, place: str = "plugins.") -> dict[str, Any]:
    """By the part that each replaces. A log opens without them, and only flying or replaying needs them."""
    classes = {}
    for part, name in config.model_dump(exclude_none=True).items():
        classes[part] = kind = load_offered(f"spinhold.{part}s", name, place + part, part)
        if not (isinstance(kind, type) and all(hasattr(kind, method) for method in _METHODS[part])):
            methods = " and ".join(f"`{method}`" for method in _METHODS[part])
            raise InputError(f"{place}{part}: {name} should be a class that has {methods}")
    return classes
