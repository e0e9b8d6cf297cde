"""YAML files into validated settings, with errors that name the file, the key and the cause."""

import difflib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import yaml
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, ValidationInfo, field_validator

from spinhold.errors import InputError
from spinhold.textfile import read_text, user_path

MAX_YAML_BYTES = 64 << 10
MAX_YAML_DEPTH = 20
_TOO_MANY_PARTS = f"{{:.30}}...: a key has at most {MAX_YAML_DEPTH} parts"
# In YAML's words, where pydantic uses Python's.
_SHAPES = {
    **dict.fromkeys(("tuple_type", "list_type"), "should be a list, such as [a, b]"),
    **dict.fromkeys(("model_type", "dict_type"), "should be `key: value` lines"),
}


class Settings(BaseModel):
    """Immutable, finite, and with no unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_truth_values_as_numbers(cls, value: Any, info: ValidationInfo) -> Any:
        if cls.model_fields[info.field_name or ""].annotation is not bool and _has_truth_value(value):
            raise ValueError("true and false are not valid here")
        return value

    @field_validator("*", mode="before")
    @classmethod
    def _a_choice_however_it_is_typed(cls, value: Any, info: ValidationInfo) -> Any:
        """`HOVER` is `hover`, and `"1"` is 1."""
        annotation = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, str) and get_origin(annotation) is Literal:
            return {str(choice).lower(): choice for choice in get_args(annotation)}.get(
                value.strip().lower(), value
            )
        return value


def _has_truth_value(value: Any) -> bool:
    return any(map(_has_truth_value, value)) if isinstance(value, list) else isinstance(value, bool)


def _name_or_mapping(value: Any) -> Any:
    if not isinstance(value, str | Mapping):
        raise ValueError(f"should be a file's name or `key: value` lines, not {value!r:.40}")
    return value


FileOrKeys = Annotated[str | dict[str, Any], BeforeValidator(_name_or_mapping)]
SettingsT = TypeVar("SettingsT", bound=Settings)


class _Loader(yaml.SafeLoader):
    """Refuses what YAML would silently accept or blow up on: repeated keys, aliases, tags, deep nesting."""

    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()
        if isinstance(event, yaml.AliasEvent):
            raise _refusal("aliases are not supported", event.start_mark)
        if event.tag not in (None, "!"):
            raise _refusal("tags are not supported", event.start_mark)
        if self.depth >= MAX_YAML_DEPTH:
            raise _refusal(f"nested deeper than {MAX_YAML_DEPTH} levels", event.start_mark)
        self.depth += 1
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise _refusal(f"{key.value}: given twice", key.start_mark)
            if str(key.value).count(".") >= MAX_YAML_DEPTH:
                raise _refusal(_TOO_MANY_PARTS.format(str(key.value)), key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def _construct_number(loader: _Loader, node: Any) -> Any:
    """YAML 1.1 reads 010 as eight and 1:30 as ninety. The first is ten here, and the second stays text."""
    text = node.value.replace("_", "")
    if ":" in text:
        return node.value
    if node.tag.endswith("float"):
        return loader.construct_yaml_float(node)
    return int(text) if text.lstrip("+-").isdigit() else int(text, 0)


for _kind in ("int", "float"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_kind}", _construct_number)


def _refusal(problem: str, mark: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=mark)


def parse_yaml(text: str, source: object) -> Any:
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        tabbed = "'\\t'" in str(error.problem)
        cause = "a tab is not allowed here; indent with spaces" if tabbed else error.problem
        raise InputError(f"{source}: line {line}: {cause}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{source}: {str(error).splitlines()[0]}") from None


def read_yaml(path: Path) -> dict[str, Any]:
    data = parse_yaml(read_text(path, MAX_YAML_BYTES), path)
    if not isinstance(data, dict):
        raise InputError(f"{path}: expected `key: value` lines")
    return data


def validate(model: type[SettingsT], data: Mapping[str, Any], source: object, prefix: str = "") -> SettingsT:
    """`data` as a `model`; `source` and `prefix` place the data in the error's line."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the cause.
        first = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    key = (prefix + ".".join(str(part) for part in first["loc"])).rstrip(".")
    if first["type"] == "extra_forbidden":
        close = difflib.get_close_matches(str(first["loc"][-1]).lower(), _keys(model, first["loc"][:-1]), 1)
        cause = "unknown key" + (f"; did you mean {close[0]}?" if close else "")
    elif first["type"] == "missing":
        cause = "missing"
    elif first["type"] == "value_error":
        cause = first["msg"].removeprefix("Value error, ")
    elif first["input"] is None:
        cause = "has no value"
    else:
        wanted = _SHAPES.get(first["type"]) or first["msg"].removeprefix("Input ")
        cause = f"{wanted}, not {first['input']!r:.40}"
    raise InputError(f"{source}: {key}: {cause}" if key else f"{source}: {cause}")


def nearest(name: str, names: Iterable[str]) -> str:
    """The valid name that is most like a wrong one."""
    by_case = {valid.lower(): valid for valid in names}
    return by_case[difflib.get_close_matches(name.lower(), by_case, 1, 0.0)[0]]


def _keys(model: Any, path: tuple[int | str, ...]) -> list[str]:
    for part in path:
        field = getattr(model, "model_fields", {}).get(part)
        if field is not None:
            kinds = (field.annotation, *get_args(field.annotation))
            model = next((kind for kind in kinds if hasattr(kind, "model_fields")), None)
    return list(getattr(model, "model_fields", {}))


def with_value(data: Mapping[str, Any], dotted_key: str, value: Any) -> dict[str, Any]:
    """A copy of `data` with `a.b.c` set. A mapping is merged into the one that it meets."""
    if dotted_key.count(".") >= MAX_YAML_DEPTH:
        raise InputError(_TOO_MANY_PARTS.format(dotted_key))
    head, _, rest = dotted_key.partition(".")
    current = data.get(head)
    inner = dict(current) if isinstance(current, Mapping) else {}
    if rest:
        value = with_value(inner, rest, value)
    elif isinstance(value, Mapping):
        value = merged(inner, value)
    return {**data, head: value}


def merged(data: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(data)
    for key, value in overrides.items():
        result = with_value(result, str(key), value)
    return result


def shipped_folder(kind: str) -> Path:
    """`configs/<kind>`: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).parent
    return (package if (package / "configs").is_dir() else package.parent) / "configs" / kind


def find_file(kind: str, name_or_path: str, beside: Path = Path()) -> Path:
    """A shipped file by its bare name, or else the user's file, relative to the folder `beside`."""
    shipped = {path.stem: path for path in shipped_folder(kind).glob("*.yaml")}
    if name_or_path in shipped:
        return shipped[name_or_path]
    path = beside / user_path(name_or_path)
    if not path.is_file():
        raise InputError(
            f"{path}: no such file, and not one of the shipped {kind}: {', '.join(sorted(shipped))}"
        )
    return path
