"""JSON: an object of columns, a list of rows, or one row on each line. The keys of a nested object `log` are log.x."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.recordings.formats.arrays import ArrayTable
from tsod_lqr_ros.recordings.formats.table import MAX_COLUMNS, MAX_GAPS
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


def _floats(values: Iterable[Any]) -> Array | None:
    """None for text, or rows of unequal length."""
    try:
        return np.array([None if value in _BLANKS else value for value in values], dtype=float)
    except (ValueError, TypeError, OverflowError):
        return None


class _Flattener:
    """Finds the `arrays` of numbers in a document, and stops as soon as a limit is passed."""

    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}
        self._lists = 0
        self._gaps = 0

    def add(self, prefix: str, value: Any) -> None:
        if isinstance(value, dict):
            names = value.get("columns")
            if isinstance(names, list) and isinstance(value.get("data"), list):  # pandas' "split"
                self.add(prefix, [dict(zip(names, row, strict=True)) for row in value["data"]])
            elif len(value) > 1 and all(map(str.isdecimal, value)):  # pandas' default, keyed by row
                self.add(prefix, [value[key] for key in sorted(value, key=int)])
            else:
                for key, item in value.items():
                    self.add(f"{prefix}.{key}", item)
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            self._add_rows(prefix, value)
        elif isinstance(value, list):
            self._keep(prefix, _floats(value))

    def _add_rows(self, prefix: str, rows: list[Any]) -> None:
        if len(rows) > MAX_MESSAGES:
            raise ValueError(f"it has more than {MAX_MESSAGES} rows, which is the limit")
        found: dict[str, dict[int, Any]] = defaultdict(dict)
        for index, row in enumerate(rows):
            for name, leaf in _leaves(prefix, row):
                found[name][index] = leaf
                if len(found) > _MOST_KEYS:
                    raise ValueError(f"its rows have more than {_MOST_KEYS} keys, which is the limit")
        self._gaps += sum(len(rows) - len(cells) for cells in found.values())
        if self._gaps > MAX_GAPS:
            raise ValueError(f"its rows leave out more than {MAX_GAPS} cells, which is the limit")
        for name, cells in found.items():
            column = None
            if (given := _floats(cells.values())) is not None:
                column = np.full(len(rows), np.nan)
                column[list(cells)] = given
            self._keep(name, column)

    def _keep(self, name: str, values: Array | None) -> None:
        self._lists += 1
        if self._lists > MAX_COLUMNS:
            raise ValueError(f"it has more than {MAX_COLUMNS} columns, which is the limit")
        if values is not None:
            self.arrays[name.removeprefix(".")] = values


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
        text, flattener = read_text(path, _MOST_BYTES), _Flattener()
        try:
            flattener.add("", _content(text))
        except (ValueError, TypeError, RecursionError) as error:
            raise TsodError(f"{path} cannot be read as JSON: {error}.") from None
        if not flattener.arrays:
            raise TsodError(
                f'{path} holds no columns of numbers. Write {{"time": [0, 0.01], "x": [1, 2]}}, or a list of rows.'
            )
        super().__init__(path, flattener.arrays)
