"""A recording's signals as they were read, before any alignment."""

from dataclasses import dataclass, field
from pathlib import Path

from tsod_lqr_ros.arrays import Array, Indices, Mask

MAX_MESSAGES = 5_000_000  # in one recording, of the topics asked for


@dataclass
class Stream:
    """The values that share their times: one topic's signals, or a table's columns."""

    name: str
    places: list[int]  # of its values in the state or the command
    values: Array  # (messages, places); NaN where a message lacked them
    received: Array  # seconds
    order: Array  # each message's position in the recording
    stamps: Array | None = None  # seconds; 0 where a header was left empty

    def part(self, rows: slice | Mask | Indices) -> "Stream":
        stamps = None if self.stamps is None else self.stamps[rows]
        return Stream(self.name, self.places, self.values[rows], self.received[rows], self.order[rows], stamps)


@dataclass
class Recording:
    path: Path
    states: list[Stream]
    commands: list[Stream]
    warnings: list[str] = field(default_factory=list)
    time_base: str = "receive time"  # what `received` is
    rows_counted: bool = False  # it has no time of its own
