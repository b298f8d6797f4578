"""The signals of a table. A row's command acts between that row's state and the next."""

import re
import unicodedata
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.errors import TsodError, choices
from tsod_lqr_ros.recordings.formats.base import Format, TopicSummary
from tsod_lqr_ros.recordings.streams import MAX_MESSAGES, Recording, Stream

_TIME = re.compile(r"(?:time|t|timestamp|stamp|elapsed|elapsedtime|seconds|secs?)(s|sec|seconds|ms|us|μs|ns)?")
_SECONDS = {"ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9}
_SPARSE = 0.2  # with more blanks than this, a blank means "no message" rather than "value lost"


class Table(Format):
    """A format of named columns. A subclass sets `names` and `warnings`."""

    names: list[str]
    warnings: list[str]

    @abstractmethod
    def rows(self) -> int: ...

    @abstractmethod
    def columns(self, names: list[str]) -> list[tuple[Array, Mask]]:
        """Each column's numbers, and where it is blank."""

    def contents(self) -> tuple[list[TopicSummary], list[str]]:
        return [TopicSummary(self.path.name, "table", self.rows(), self.names)], self.warnings

    def read(self, state: Sequence[str], command: Sequence[str], period: float | None) -> Recording:
        return _read(self, state, command, period)


def _folded(name: str) -> str:
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def _find_column(name: str, table: Table) -> str:
    matches = [column for column in table.names if column == name.strip()]
    matches = matches or [column for column in table.names if _folded(column) == _folded(name)]
    if len(matches) > 1:
        raise TsodError(f"{table.path} has {len(matches)} columns named '{name}'. Rename all but one.")
    if not matches:
        raise TsodError(f"{table.path} has no column '{name}'. {choices(name, table.names)}")
    return matches[0]


def _time_column(names: list[str]) -> tuple[str, float] | None:
    for name in names:
        if match := _TIME.fullmatch(re.sub(r"\W", "", _folded(name))):
            return name, _SECONDS.get(match[1], 1.0)
    return None


def _read(table: Table, state: Sequence[str], command: Sequence[str], period: float | None) -> Recording:
    path = table.path
    names = [_find_column(name, table) for name in (*state, *command)]
    timed = _time_column([name for name in table.names if name not in names])
    columns = table.columns(names + ([timed[0]] if timed else []))
    if (rows := len(columns[0][0])) > MAX_MESSAGES:
        raise TsodError(f"{path} has {rows} rows; the limit is {MAX_MESSAGES}.")
    for name, (values, _) in zip([*names, *(timed or ())[:1]], columns, strict=True):
        if not np.isfinite(values).any():
            raise TsodError(f"{path}: the column '{name}' holds no numbers.")
    if timed:
        time = columns.pop()[0] * timed[1]
        # Times since 1970 show their unit by their size.
        typical = np.median(time[np.isfinite(time)])
        if untimed := (~np.isfinite(time)).sum():
            table.warnings.append(f"{untimed} rows have no time and were left out.")
        time *= next((unit for unit in _SECONDS.values() if 1e9 < typical * unit < 1e10), 1.0)
    elif period is None:
        raise TsodError(f"{path} has no column named time. Add one, or give --period: the time between rows.")
    else:
        time = np.arange(rows, dtype=np.float64) * period
    if (np.diff(time) < 0).sum() > rows / 2:  # newest first
        time, columns = time[::-1], [(values[::-1], blank[::-1]) for values, blank in columns]
    return Recording(
        path,
        _streams(state, columns[: len(state)], time),
        _streams(command, columns[len(state) :], time),
        table.warnings,
        f"the column '{timed[0]}'" if timed else "one row per period",
    )


def _streams(names: Sequence[str], columns: list[tuple[Array, Mask]], time: Array) -> list[Stream]:
    groups: dict[bytes, tuple[Mask, list[int]]] = {}
    for place, (_, blank) in enumerate(columns):
        present = np.isfinite(time) & ~(blank & (blank.mean() > _SPARSE))
        groups.setdefault(present.tobytes(), (present, []))[1].append(place)
    order = np.arange(len(time), dtype=float)
    return [
        Stream(names[places[0]], places, np.column_stack([columns[i][0] for i in places]), time, order).part(rows)
        for rows, places in groups.values()
    ]
