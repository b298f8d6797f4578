"""Drives a cycle on a clock of its own, as the node would if every state came on time."""

from collections.abc import Callable

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.timing import Moment

Advance = Callable[[Moment], Array | None]


class Stepper:
    """An active cycle whose time is `steps` periods."""

    def __init__(self, cycle: ControlCycle) -> None:
        self.cycle = cycle
        self.steps = 0
        cycle.activate(self.now)

    @property
    def time(self) -> float:
        """Of the next step."""
        return self.steps * self.cycle.timing.period

    @property
    def now(self) -> Moment:
        time = self.time
        return Moment(time, time)

    def __call__(self, measured: Array | None) -> Array:
        """One period. `measured` is None if no state has come."""
        now = self.now
        self.steps += 1
        self.tick(measured, now)
        return self.cycle.sent

    def tick(self, measured: Array | None, now: Moment, advance: Advance | None = None) -> Array | None:
        """Receive, command and learn. Returns what the node would publish, if anything."""
        cycle = self.cycle
        if measured is not None:
            cycle.state.receive_whole(measured, now)
        sent = (advance or cycle.advance)(now)
        cycle.learn()
        return sent
