"""Fills `template.md`, and the marked parts of other pages, with blocks from `tables/`."""

import importlib
import io
import re
from pathlib import Path

from results.store import NotMeasuredError, Store
from results.tables import load, navigation
from spinhold.whole_files import write_together

_TEMPLATE = Path(__file__).with_name("template.md")
_PARTLY_WRITTEN = "README.md", "docs/logs.md"
_PICTURES = {"docs/outcome-by-load.png": load.picture, "docs/hover-by-light.png": navigation.light_picture}
_SLOT = re.compile(r"\{\{(\w+\.\w+)\}\}")
_MARKED = re.compile(r"(<!-- make results: (\w+\.\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def block(name: str, store: Store) -> str:
    """`name` is a function in `tables/`, such as `harm.everyday`."""
    module, function = name.split(".")
    try:
        return str(getattr(importlib.import_module(f"results.tables.{module}"), function)(store))
    except NotMeasuredError as missing:
        return f"*This needs the experiment `{missing}`, which has not been run.*"


def texts(store: Store, root: Path) -> dict[Path, str]:
    def refilled(text: str) -> str:
        return _MARKED.sub(lambda part: f"{part[1]}{block(part[2], store)}\n{part[3]}", text)

    whole = _SLOT.sub(lambda slot: block(slot[1], store), _TEMPLATE.read_text())
    parts = {root / name: refilled((root / name).read_text()) for name in _PARTLY_WRITTEN}
    return {root / "docs/results.md": whole, **parts}


def write(store: Store, root: Path) -> None:
    contents: dict[Path, str | bytes] = {**texts(store, root)}
    for name, draw in _PICTURES.items():
        try:
            draw(store).savefig(png := io.BytesIO(), format="png", dpi=130, metadata={"Software": None})
        except NotMeasuredError:
            continue
        contents[root / name] = png.getvalue()
    write_together(contents)
