"""What the rest of the package needs from a file format."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from tsod_lqr_ros.recordings.expressions import Sum, parse
from tsod_lqr_ros.recordings.streams import Recording
from tsod_lqr_ros.recordings.time_units import TimeHint


@dataclass
class TopicSummary:
    topic: str
    type: str
    messages: int = 0
    signals: list[str] = field(default_factory=list)


class Format(ABC):
    def __init__(self, path: Path, msg_paths: Sequence[str] = ()) -> None:
        self.path, self.msg_paths = path, msg_paths

    @staticmethod
    @abstractmethod
    def recognises(path: Path, start: bytes) -> bool:
        """`start` is the file's first bytes, and empty for a folder."""

    @abstractmethod
    def contents(self) -> tuple[list[TopicSummary], list[str]]:
        """The topics with their messages as really read, and warnings."""

    def parse(self, text: str) -> list[Sum]:
        """What a signal is made of here."""
        return parse(text)

    @abstractmethod
    def read(self, state: Sequence[str], command: Sequence[str], hint: TimeHint) -> Recording:
        """The samples of these plain signals."""
