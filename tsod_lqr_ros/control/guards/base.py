"""What the cycle needs from a guard."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.kinds.base import Kind
from tsod_lqr_ros.control.sensing import StateMonitor
from tsod_lqr_ros.control.status import Status
from tsod_lqr_ros.control.timing import Moment, Timing


@dataclass
class Watched:
    """All that a guard may look at."""

    state: StateMonitor
    envelope: Envelope
    timing: Timing
    kind: Kind
    shadow: bool
    command_names: Sequence[str]
    in_charge: bool = False
    blocked: str = ""  # the caller's reason not to command


class Guard:
    """One reason not to command. The cycle asks its guards in order, and the first objection stands."""

    BLINDS = True  # whether an objection means that the state cannot be trusted

    def __init__(self, watched: Watched) -> None:
        self._watched = watched
        self.reset()

    def objection(self, now: Moment) -> Status | None:
        """STOPPED and WAITING last while they are returned. TRIPPED lasts until the cycle is reset."""
        raise NotImplementedError

    def vouches(self, now: Moment, expects_motion: Callable[[], bool]) -> bool:
        """Called at each tick. False keeps the learner from the transition that has just ended."""
        return True

    def commanded(self, now: Moment, sent: Array) -> None:
        """Called with each command that a tick sends."""

    def bars_reset(self, now: Moment) -> Status | None:
        """Why its trip may not be cleared yet."""
        return self.objection(now)

    def reset(self) -> None:
        """Forget the past, on activation and on `~/reset`."""
