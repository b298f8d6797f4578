"""JSON: an object of columns, a list of rows, or one row on each line. The keys of a nested object `log` are log.x."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.recordings.formats.arrays import ArrayTable
from tsod_lqr_ros.recordings.streams import MAX_MESSAGES
from tsod_lqr_ros.text import read_text

_MOST_BYTES = 256 << 20
_MOST_KEYS = 1000
_BLANKS = ("", "NA", "N/A", "n/a", "#N/A", "-")
_OPENING = re.compile(rb'\s*(\{\s*["}]|\[\s*[\[{])')


def _leaves(prefix: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(f"{prefix}.{key}" if isinstance(value, dict) else f"{prefix}[{key}]", item)
    else:
        yield prefix, value


def _columns(prefix: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        if isinstance(names := value.get("columns"), list) and isinstance(value.get("data"), list):  # pandas' "split"
            yield from _columns(prefix, [dict(zip(names, row, strict=True)) for row in value["data"]])
        elif len(value) > 1 and all(map(str.isdecimal, value)):  # pandas' default, keyed by row
            yield from _columns(prefix, [value[key] for key in sorted(value, key=int)])
        else:
            for key, item in value.items():
                yield from _columns(f"{prefix}.{key}", item)
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        found: dict[str, dict[int, Any]] = defaultdict(dict)
        for index, row in enumerate(value):
            for name, leaf in _leaves(prefix, row):
                found[name][index] = leaf
        if len(found) > _MOST_KEYS or len(value) > MAX_MESSAGES:
            raise ValueError(f"it has more than {_MOST_KEYS} keys or {MAX_MESSAGES} rows")
        yield from ((name, list(map(cells.get, range(len(value))))) for name, cells in found.items())
    elif isinstance(value, list):
        yield prefix, value


def _content(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if not error.msg.startswith("Extra data"):
            raise
    return json.loads("[" + re.sub(r"(?<=[}\]])[ \t]*,?\s*\n\s*(?=[{\[])", ",\n", text.strip()) + "]")


class JsonTable(ArrayTable):
    @staticmethod
    def recognises(path: Path, start: bytes) -> bool:
        return path.suffix.lower() in (".json", ".jsonl") or bool(
            _OPENING.match(start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe"))
        )

    def __init__(self, path: Path, msg_paths: Sequence[str] = ()) -> None:
        text, arrays = read_text(path, _MOST_BYTES), {}
        try:
            for name, values in _columns("", _content(text)):
                with suppress(ValueError, TypeError, OverflowError):  # text, or rows of unequal length
                    arrays[name.removeprefix(".")] = np.array(
                        [None if v in _BLANKS else v for v in values], dtype=float
                    )
        except (ValueError, TypeError, RecursionError) as error:
            raise TsodError(f"{path} cannot be read as JSON: {error}.") from None
        if not arrays:
            raise TsodError(
                f'{path} holds no columns of numbers. Write {{"time": [0, 0.01], "x": [1, 2]}}, or a list of rows.'
            )
        super().__init__(path, arrays)
