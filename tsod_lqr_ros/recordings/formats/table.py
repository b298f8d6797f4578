"""The signals of a table. A row's command acts between that row's state and the next."""

from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tsod_lqr_ros.arrays import Mask
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.recordings.formats.base import Format, TopicSummary
from tsod_lqr_ros.recordings.formats.columns import Columns
from tsod_lqr_ros.recordings.formats.table_time import TableTime
from tsod_lqr_ros.recordings.streams import MAX_MESSAGES, Recording, Stream
from tsod_lqr_ros.recordings.time_units import TimeHint

MAX_COLUMNS = 10_000
MAX_GAPS = 50_000_000  # cells that rows leave out. They take no room in the file, so its size does not bound them.
_SPARSE = 0.2  # with more blanks than this, a blank means "no message" rather than "value lost"


class Table(Columns, Format):
    """A format of named columns. A subclass sets `names`."""

    def __init__(self, path: Path, msg_paths: Sequence[str] = ()) -> None:
        Columns.__init__(self, path)

    def check_width(self, columns: int) -> None:
        if columns > MAX_COLUMNS:
            raise TsodError(f"{self.path} has more than {MAX_COLUMNS} columns, which is the limit.")

    @abstractmethod
    def rows(self) -> int: ...

    def contents(self) -> tuple[list[TopicSummary], list[str]]:
        return [TopicSummary(self.path.name, "table", self.rows(), self.names)], self.warnings

    def read(self, state: Sequence[str], command: Sequence[str], hint: TimeHint) -> Recording:
        names = [*state, *command]
        leaves, used = self.leaves(names)
        values, blanks = (np.column_stack(part) for part in zip(*leaves, strict=True))
        if (rows := len(values)) > MAX_MESSAGES:
            raise TsodError(f"{self.path} has {rows} rows; the limit is {MAX_MESSAGES}.")
        time = TableTime(self, hint, used, rows)
        if abs(len(time.seconds) - rows) > 1:
            raise TsodError(f"{self.path}: the time has {len(time.seconds)} rows, and the signals have {rows}.")
        seconds = np.append(time.seconds, np.nan)[:rows]
        if untimed := (~np.isfinite(seconds)).sum():
            self.warnings.append(f"{untimed} rows have no time and were left out.")
        newest_first = (np.diff(seconds) < 0).sum() > (np.diff(seconds) > 0).sum()
        order = np.arange(rows, dtype=np.float64) * (-1 if newest_first else 1)
        present = _messages(blanks) & np.isfinite(seconds)[:, None]
        recording = Recording(self.path, [], [], self.warnings, time.base, time.counted)
        for streams, first, last in ((recording.states, 0, len(state)), (recording.commands, len(state), len(names))):
            groups: dict[bytes, list[int]] = {}
            for column in range(first, last):
                groups.setdefault(present[:, column].tobytes(), []).append(column)
            for columns in groups.values():
                here, places = present[:, columns[0]], [column - first for column in columns]
                stamps = time.stamps(here) if len(time.seconds) == rows and here.any() else None
                stream = Stream(names[columns[0]], places, values[:, columns], seconds, order, stamps)
                streams.append(stream.part(np.flatnonzero(here)[:: -1 if newest_first else 1]))
        return recording


def _messages(blanks: Mask) -> Mask:
    """Where each column had a message. Exporters give each message a row, and leave the other columns blank."""
    filled = (~blanks).astype(float)
    together = filled.T @ filled / np.maximum(filled.sum(axis=0), 1)  # [i, j]: share of j's rows that hold i
    sparse = (blanks.mean(axis=0) > _SPARSE) | (together < 1 - _SPARSE).any(axis=1)
    return np.asarray(~(blanks & sparse))
