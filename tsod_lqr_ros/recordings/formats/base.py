"""What the rest of the package needs from a file format."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from tsod_lqr_ros.recordings.streams import Recording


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

    @abstractmethod
    def read(self, state: Sequence[str], command: Sequence[str], period: float | None) -> Recording:
        """The samples of these signals. `period` is the time between rows that have no time of their own."""
