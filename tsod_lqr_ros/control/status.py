"""What the cycle is doing, and why."""

from enum import Enum
from typing import NamedTuple


class Mode(Enum):
    INACTIVE = "inactive"
    WAITING = "waiting"
    CONTROLLING = "controlling"
    STILLING = "stilling"
    PROBING = "probing"
    PLANNING = "planning"
    SWINGING = "swinging"
    SHADOW = "shadow"
    PAUSED = "paused"
    FALLBACK = "fallback"
    STOPPED = "stopped"
    TRIPPED = "tripped"


class Sends(Enum):
    NOTHING = "nothing"
    COMMAND = "its command"
    FALLBACK = "the fallback's command"
    SWING = "the swing-up's command"
    SAFE = "the safe command, if it has had control"


class Meaning(NamedTuple):
    sends: Sends
    begins: str
    ends: str


# docs/nodes.md shows this table.
MODES = {
    Mode.INACTIVE: Meaning(Sends.NOTHING, "at start-up, and on deactivation from any mode", "on activation"),
    Mode.WAITING: Meaning(
        Sends.NOTHING,
        "on activation, and after a hand-back",
        "with a state, a subscriber, and any watchdog or hand-over that is required",
    ),
    Mode.CONTROLLING: Meaning(Sends.COMMAND, "with a tick that no guard objects to", "when any other mode begins"),
    Mode.STILLING: Meaning(Sends.SWING, "with `swing_up`, when the robot is not upright", "when it hangs at rest"),
    Mode.PROBING: Meaning(
        Sends.SWING, "when it hangs at rest, and has learnt nothing yet", "after a few gentle swings"
    ),
    Mode.PLANNING: Meaning(Sends.SWING, "if it hangs at rest before its next plan is ready", "with that plan"),
    Mode.SWINGING: Meaning(Sends.SWING, "when it hangs at rest, and has a plan", "when it stands, or has missed"),
    Mode.SHADOW: Meaning(Sends.NOTHING, "in place of `controlling`, with `shadow`", "when any other mode begins"),
    Mode.PAUSED: Meaning(Sends.NOTHING, "when the simulation clock stands still", "when it moves"),
    Mode.FALLBACK: Meaning(Sends.FALLBACK, "when predictions stay bad", "when they recover, or on `~/reset`"),
    Mode.STOPPED: Meaning(Sends.SAFE, "when the state cannot be trusted, or the watchdog is gone", "when that is over"),
    Mode.TRIPPED: Meaning(
        Sends.SAFE, "when a state is out of bounds, or no swing-up succeeds", "on `~/reset`, once back within them"
    ),
}


class Status(NamedTuple):
    mode: Mode
    cause: str = ""

    def __str__(self) -> str:
        return f"{self.mode.value}: {self.cause}" if self.cause else self.mode.value
