"""Several tables that are one recording, as from an export with one file per topic. They are joined on time."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tsod_lqr_ros.errors import TsodError, choices
from tsod_lqr_ros.recordings.expressions import Sum, parse, plain
from tsod_lqr_ros.recordings.formats.base import Format, TopicSummary
from tsod_lqr_ros.recordings.formats.table import Table
from tsod_lqr_ros.recordings.streams import Recording
from tsod_lqr_ros.recordings.time_units import TimeHint


class Joined(Format):
    """Where two tables have a column of one name, `FILE:COLUMN` tells them apart."""

    def __init__(self, tables: list[Table]) -> None:
        super().__init__(Path(" + ".join([str(tables[0].path), *(table.path.name for table in tables[1:])])))
        self.tables = tables

    @staticmethod
    def recognises(path: Path, start: bytes) -> bool:
        return False

    def contents(self) -> tuple[list[TopicSummary], list[str]]:
        parts = [table.contents() for table in self.tables]
        return [summary for summaries, _ in parts for summary in summaries], [w for _, said in parts for w in said]

    def holders(self, name: str) -> list[tuple[Table, str]]:
        file, _, column = name.partition(":")
        named = [(t, column) for t in self.tables if file in (t.path.name, t.path.stem) and t.sources(column)]
        return named or [(table, name) for table in self.tables if table.sources(name)]

    def parse(self, text: str) -> list[Sum]:
        names = [f"{file}{name}" for t in self.tables for name in t.names for file in ("", f"{t.path.name}:")]
        return [plain(text)] if text in names else parse(text, names)

    def _holder(self, name: str) -> tuple[Table, str]:
        holders = self.holders(name)
        if not holders:
            names = dict.fromkeys(column for table in self.tables for column in table.names)
            raise TsodError(f"{self.path} has no column '{name}'. {choices(name, names)}")
        if len(holders) > 1:
            raise TsodError(
                f"Several of {self.path} have '{name}'. Say which, as in '{holders[0][0].path.name}:{name}'."
            )
        return holders[0]

    def read(self, state: Sequence[str], command: Sequence[str], hint: TimeHint) -> Recording:
        found = [[self._holder(name) for name in names] for names in (state, command)]
        joined = Recording(self.path, [], [], time_base="each file's time column")
        for table in dict.fromkeys(table for holders in found for table, _ in holders):
            places = [[i for i, (holder, _) in enumerate(holders) if holder is table] for holders in found]
            own_state, own_command = ([holders[i][1] for i in own] for holders, own in zip(found, places, strict=True))
            part = table.read(own_state, own_command, hint)
            if part.rows_counted and not hint.signal:
                raise TsodError(f"{table.path} has no column named time, so it cannot be joined. Name it with --time.")
            joined.warnings += [f"{table.path.name}: {warning}" for warning in part.warnings]
            for streams, new, own in zip(
                (joined.states, joined.commands), (part.states, part.commands), places, strict=True
            ):
                for stream in new:
                    stream.places = [own[place] for place in stream.places]
                    streams.append(stream)
        spans = np.array(
            [(s.received.min(), s.received.max()) for s in joined.states + joined.commands if len(s.received)]
        )
        if spans[:, 0].max() > spans[:, 1].min():
            raise TsodError(f"The files {self.path} cannot be joined: their times do not overlap.")
        return joined
