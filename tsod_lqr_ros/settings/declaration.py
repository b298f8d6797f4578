"""How a parameter is declared, converted and checked. Needs no ROS."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import Field, field, fields
from typing import Any, TypeVar, get_args, get_origin

from tsod_lqr_ros.errors import TsodError, choices

Parameters = TypeVar("Parameters")
Floats = tuple[float, ...]
Ints = tuple[int, ...]
Strings = tuple[str, ...]

_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def parameter(
    default: Any,
    description: str,
    *,
    low: float = -math.inf,
    high: float = math.inf,
    valid: Iterable[str] = (),
    live: bool = False,
) -> Any:
    """A dataclass field. A `live` one may change while the node runs."""
    metadata = {"description": description, "low": low, "high": high, "valid": tuple(valid), "live": live}
    return field(default=default, metadata=metadata)


def declared(kind: Any) -> dict[str, Field[Any]]:
    return {entry.name: entry for entry in fields(kind)}


def type_name(entry: Field[Any]) -> str:
    names = {bool: "bool", int: "int", float: "double", str: "string"}
    is_list = get_origin(entry.type) is tuple
    return names[get_args(entry.type)[0]] + "[]" if is_list else names[entry.type]  # type: ignore[index]


def constraint(entry: Field[Any]) -> str:
    low, high = entry.metadata["low"], entry.metadata["high"]
    if entry.metadata["valid"]:
        return ", ".join(filter(None, entry.metadata["valid"]))
    if high < math.inf:
        return f"{low:g} to {high:g}"
    return f"at least {low:g}" if low > -math.inf else ""


def convert(entry: Field[Any], value: Any) -> Any:
    """The value in the declared type. Whole numbers serve as doubles, and one value as a list."""
    if get_origin(entry.type) is not tuple:
        return _convert_one(entry, entry.type, value)
    if isinstance(value, str):  # `ros2 param load` turns null, and a list that holds infinity, into text
        if value == "None":
            return tuple(entry.default) if isinstance(entry.default, tuple) else ()
        if get_args(entry.type)[0] is float and value.startswith("[") and value.endswith("]"):
            value = [item.strip().replace(".inf", "inf") for item in value[1:-1].split(",")]
    values = [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)
    return tuple(_convert_one(entry, get_args(entry.type)[0], item) for item in values if item != "")


def _convert_one(entry: Field[Any], kind: Any, value: Any) -> Any:
    wrong_type = TsodError(f"{entry.name} must be {_KINDS[kind]}, but is {value!r}.")
    if kind is bool:
        if (truth := TRUTH.get(str(value).strip().lower())) is None:
            raise wrong_type
        return truth
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise wrong_type
    if kind is str:
        text, valid = str(value).strip(), entry.metadata["valid"]
        if valid and text.lower() not in valid:
            raise TsodError(f"Unknown {entry.name} '{text}'. {choices(text, valid)}")
        return text.lower() if valid else text
    try:
        number = float(value)
    except (ValueError, OverflowError):
        raise wrong_type from None
    if math.isnan(number) or (kind is int and not number.is_integer()):
        raise wrong_type
    if not entry.metadata["low"] <= number <= entry.metadata["high"]:
        raise TsodError(f"{entry.name} must be {constraint(entry)}, but is {value}.")
    return kind(number)


def build(kind: type[Parameters], values: Mapping[str, Any]) -> Parameters:
    """The dataclass from those `values` that it declares."""
    given = {name: entry for name, entry in declared(kind).items() if values.get(name) is not None}
    return kind(**{name: convert(entry, values[name]) for name, entry in given.items()})


def reference_table(entries: Iterable[Field[Any]]) -> str:
    """Markdown."""
    rows = ["| Name | Type | Default | Range | Meaning |", "|---|---|---|---|---|"]
    for entry in entries:
        default = list(entry.default) if isinstance(entry.default, tuple) else entry.default
        shown = "" if default in ([], "") else f"`{str(default).lower() if entry.type is bool else default}`"
        meaning = entry.metadata["description"] + (" Can change at run time." if entry.metadata["live"] else "")
        rows.append(f"| `{entry.name}` | {type_name(entry)} | {shown} | {constraint(entry)} | {meaning} |")
    return "\n".join(rows)
