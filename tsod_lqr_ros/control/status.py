"""What the cycle is doing, and why."""

from enum import Enum
from typing import NamedTuple


class Mode(Enum):
    INACTIVE = "inactive"
    WAITING = "waiting"
    CONTROLLING = "controlling"
    SHADOW = "shadow"
    PAUSED = "paused"
    FALLBACK = "fallback"
    STOPPED = "stopped"  # sending the safe command, if it has had control; resumes by itself
    TRIPPED = "tripped"  # sending the safe command until it is reset


class Status(NamedTuple):
    mode: Mode
    cause: str = ""

    def __str__(self) -> str:
        return f"{self.mode.value}: {self.cause}" if self.cause else self.mode.value
