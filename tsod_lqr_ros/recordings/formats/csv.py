"""CSV as people save it: any common separator, decimal commas, title rows and blank rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timezone
from itertools import islice
from pathlib import Path

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.recordings.formats.table import MAX_COLUMNS, MAX_GAPS, Table
from tsod_lqr_ros.text import read_text

MAX_CSV_BYTES = 256 << 20
_SEPARATORS = ("\t", ";", "|", ",", " ")
_ROWS_TO_SNIFF = 200
_MOST_WARNINGS = 5
_NUMBER = re.compile(r"[-+−]?(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)
_CLOCK = re.compile(r"(?:[\d./-]+[ T_,]+)?(?:(\d{1,2}):)?(\d{1,2}):(\d\d(?:[.,]\d+)?)\s*([AP]M)?", re.IGNORECASE)
_DAY = 86400.0
_LABELS = ("topic", "series", "signal", "name", "key", "path")
_MOST_SERIES = 1000
_MISSING = {"na", "n/a", "#n/a", "null", "none", "-", "--", "?"}
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


class CsvTable(Table):
    @staticmethod
    def recognises(path: Path, start: bytes) -> bool:
        return True

    def __init__(self, path: Path, msg_paths: Sequence[str] = ()) -> None:
        super().__init__(path)
        self._text = read_text(path, MAX_CSV_BYTES)
        self._separator = max(_SEPARATORS, key=self._fitness)
        rows = list(islice(self._rows(self._separator), _ROWS_TO_SNIFF))
        self.check_width(max((len(cells) for _, cells in rows), default=0))
        is_data = [self._is_data(cells) for _, cells in rows]
        first = next((i for i in range(len(rows)) if all(is_data[i : i + 2])), None)
        if first is None:
            raise TsodError(f"{path} is neither a bag nor a table with rows of numbers.")
        # Above the numbers may be a title, the names, and units: the names are the first full row.
        filled = [sum(map(bool, cells)) for _, cells in rows[: first + 1]]
        width = min(filled[first], max(filled[:first], default=0))
        full = [i for i in range(max(first - 2, 0), first) if filled[i] >= max(width, filled[first] / 2 + 0.1)]
        if full and any(map(_is_number, rows[first - 1][1])) and full[0] < first - 1:
            first -= 1  # not units, but a first row with a bad cell
        self._first_line, self.numbered = rows[first][0], not full
        self._header = rows[full[0]][1] if full else [str(place) for place in range(len(rows[first][1]))]
        self._header[0] = self._header[0].lstrip("# ")
        self.names = [name for name in self._header if name]
        if full and full[0] + 1 < first:
            self.units = dict(zip(self._header, rows[full[0] + 1][1], strict=False))
        self._series: dict[str, str] = {}  # each with the column of its values
        self._find_series()

    def _find_series(self) -> None:
        """Foxglove gives each number a row, with its name in one column and its value in another."""
        lower = [name.lower() for name in self._header]
        self._label = next((place for place, name in enumerate(lower) if name in _LABELS), None)
        if self._label is not None and "value" in lower:
            labels = dict.fromkeys(row[self._label] for _, row in self._data_rows())
            value = self._header[lower.index("value")]
            self._series = {name: value for name in list(labels)[:_MOST_SERIES] if name and name not in self.names}
            self.names += list(self._series)

    def _rows(self, separator: str) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(io.StringIO(self._text), delimiter=separator, skipinitialspace=True)
        try:
            for row in reader:
                cells = [cell.strip() for cell in row[: MAX_COLUMNS + 1]]
                if any(cells):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise TsodError(f"{self.path}, line {reader.line_num}: {error}.") from None

    @staticmethod
    def _is_data(cells: list[str]) -> bool:
        # An accountant's (1) or 1- marks a row as data, so that the error can name the cell.
        numbers = sum(_is_number(cell.strip("()").rstrip("-")) or _CLOCK.match(cell) is not None for cell in cells)
        return 2 * numbers > sum(map(bool, cells)) and not cells[0].startswith("#")

    def _fitness(self, separator: str) -> tuple[bool, bool]:
        """Whether it splits the rows into numbers, and a header into as many names."""
        try:
            rows = [cells for _, cells in islice(self._rows(separator), _ROWS_TO_SNIFF)]
        except TsodError:
            return False, False
        widths = Counter(len(cells) for cells in rows if len(cells) > 1 and self._is_data(cells))
        if not widths:
            return False, False
        width, count = widths.most_common(1)[0]
        headed = any(abs(len(cells) - width) <= 1 < len(cells) for cells in rows if not self._is_data(cells))
        return 2 * count >= len(rows) or headed, headed

    def _data_rows(self) -> Iterator[tuple[int, list[str]]]:
        width = len(self._header)
        gaps = 0
        for line, row in self._rows(self._separator):
            if line < self._first_line or row[0].startswith("#") or row == self._header:
                continue
            if any(row[width:]):
                raise TsodError(f"{self.path}, line {line}: {len(row)} cells under {width} column names.")
            gaps += max(width - len(row), 0)
            if gaps > MAX_GAPS:
                raise TsodError(f"{self.path}: its rows leave out more than {MAX_GAPS} cells, which is the limit.")
            row += [""] * (width - len(row))
            if any(map(_is_number, row)):
                yield line, row
            elif len(self.warnings) < _MOST_WARNINGS:
                warning = f"Line {line} holds no numbers and was left out."
                self.warnings += [warning] * (warning not in self.warnings)

    def rows(self) -> int:
        return sum(1 for _ in self._data_rows())

    def columns(self, names: list[str]) -> list[tuple[Array, Mask]]:
        """Each column's numbers, and where it is blank."""
        cells, lines = self._cells(names)
        return [
            (self._numbers(name, column, lines), np.array([not cell for cell in column], dtype=bool))
            for name, column in zip(names, cells, strict=True)
        ]

    def numbers_or_none(self, names: list[str]) -> list[Array | None]:
        """In one pass over the file."""
        cells, lines = self._cells(names) if names else ([], [])
        found: list[Array | None] = [None] * len(names)
        for place, (name, column) in enumerate(zip(names, cells, strict=True)):
            with suppress(TsodError):
                found[place] = self._numbers(name, column, lines)
        return found

    def _cells(self, names: list[str]) -> tuple[list[list[str]], list[int]]:
        """Each column's texts, and each row's line."""
        places = [self._header.index(self._series.get(name, name)) for name in names]
        label = self._label or 0
        lines: list[int] = []
        cells: list[list[str]] = [[] for _ in names]
        for line, row in self._data_rows():
            lines.append(line)
            for name, column, place in zip(names, cells, places, strict=True):
                column.append(row[place] if name not in self._series or row[label] == name else "")
        return cells, lines

    def _numbers(self, name: str, cells: list[str], lines: list[int]) -> Array:
        with_comma = [cell for cell in cells if "," in cell]
        if with_comma and all(_GROUPED.fullmatch(cell) for cell in with_comma) and self._separator == ",":
            line = lines[cells.index(with_comma[0])]
            raise TsodError(
                f"{self.path}, line {line}: '{with_comma[0]}' in '{name}' may have a decimal comma or "
                "a thousands separator. Save the numbers without grouping."
            )
        # Where both marks occur, the decimal one comes last.
        decimal_comma = bool(with_comma) and not any(cell.rfind(".") > cell.rfind(",") for cell in with_comma)
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                values[row] = _parse(cell, decimal_comma)
            except ValueError:
                raise TsodError(
                    f"{self.path}, line {lines[row]}: '{cell}' in the column '{name}' is not a number."
                ) from None
        if any(":" in cell for cell in cells[:_ROWS_TO_SNIFF]):
            self.clock_columns.add(name)
            known = np.isfinite(values)
            if np.nanmax(values) <= _DAY:
                values[known] = np.unwrap(values[known], period=_DAY)  # past midnight
        return values


def _parse(cell: str, decimal_comma: bool) -> float:
    if ":" in cell and not re.match(r"\d{4}-\d\d-\d\d", cell):
        return _time_of_day(cell)
    if decimal_comma:
        if "." in cell and "," not in cell:
            raise ValueError("a point among decimal commas is ambiguous")
        cell = cell.replace(".", "").replace(",", ".")
    try:
        return float(cell)
    except ValueError:
        if not cell or cell.lower() in _MISSING:
            return np.nan
        if _is_number(cell):
            return float(re.sub(r"[,' ]", "", cell).replace("−", "-"))
    # Python 3.10 takes only six digits of a second, and no Z.
    text = re.sub(r"\.(\d+)", lambda match: "." + match[1].ljust(6, "0")[:6], cell).replace("Z", "+00:00")
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()


def _time_of_day(cell: str) -> float:
    """Seconds since midnight. A date before it is passed over, since its order of day and month is not known."""
    if not (match := _CLOCK.fullmatch(cell)):
        raise ValueError("not a time of day")
    hours = int(match[1] or 0)
    if match[4]:
        hours = hours % 12 + 12 * (match[4].upper() == "PM")
    return 3600 * hours + 60 * int(match[2]) + float(match[3].replace(",", "."))
