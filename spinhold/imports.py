"""Finds the source files that a module depends on, by reading its imports. Nothing is imported."""

import ast
import functools
import importlib.util
from collections.abc import Iterator
from pathlib import Path

from spinhold.aliases import MOVED

_OUR_PACKAGES = ("spinhold", "mavlink_bridge", "companion", "sitl")


def sources(module: str) -> list[Path]:
    """Its own file, and all that it reaches in our packages and in its own, however they are imported."""
    packages, modules, paths = {*_OUR_PACKAGES, module.partition(".")[0]}, [module], []
    for name in modules:
        name = MOVED.get(name, name)
        if path := _path(name):
            paths.append(path)
            found = _imported(name, path) - set(modules)
            modules += sorted(other for other in found if other.partition(".")[0] in packages)
    return paths


@functools.cache
def _path(module: str) -> Path | None:
    """None for a name that is no module, such as a function that was imported from one."""
    package, *parts = module.split(".")
    try:
        spec = importlib.util.find_spec(package)
    except ValueError:  # a script's `__main__`
        return None
    if spec is None:
        return None
    if spec.submodule_search_locations is None:
        return Path(spec.origin) if spec.has_location and spec.origin and not parts else None
    for folder in spec.submodule_search_locations:
        place = Path(folder, *parts)
        for path in (place / "__init__.py", place.with_suffix(".py")):
            if path.is_file():
                return path
    return None


@functools.cache
def _imported(module: str, path: Path) -> frozenset[str]:
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    source = path.read_bytes()
    tree = ast.parse(source)
    nodes = ast.walk(tree) if b"import_module" in source else _statements(tree)  # the second is far quicker
    return frozenset(name for node in nodes for name in _names(node, package))


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    for block in ("body", "orelse", "finalbody", "handlers", "cases"):
        for child in getattr(node, block, ()):
            yield child
            yield from _statements(child)


def _names(node: ast.AST, package: str) -> Iterator[str]:
    """All that a statement or a call may import. A name after `from a import` may be a module too."""
    match node:
        case ast.Import(names=names):
            for alias in names:  # `import a.b` gives access to what `a` holds as well
                parts = alias.name.split(".")
                yield from (".".join(parts[: n + 1]) for n in range(len(parts)))
        case ast.ImportFrom(module=module, names=names, level=level):
            base = importlib.util.resolve_name("." * level + (module or ""), package)
            yield base
            yield from (f"{base}.{alias.name}" for alias in names)
        case ast.Call(
            func=ast.Attribute(attr="import_module") | ast.Name(id="import_module"),
            args=[ast.Constant(value=str(name)), *_],
        ):
            yield importlib.util.resolve_name(name, package)
