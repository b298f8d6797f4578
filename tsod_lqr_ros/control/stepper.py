"""Drives a cycle on a clock of its own, as the node would if every state came on time."""

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.timing import Moment


class Stepper:
    def __init__(self, cycle: ControlCycle) -> None:
        self.cycle, self._steps = cycle, 0
        cycle.activate(Moment(0.0, 0.0))

    @property
    def time(self) -> float:
        """Of the next step."""
        return self._steps * self.cycle.timing.period

    def __call__(self, measured: Array | None) -> Array:
        """None if no state has come."""
        cycle = self.cycle
        time = self.time
        now = Moment(time, time)
        self._steps += 1
        if measured is not None:
            cycle.state.receive_whole(measured, now)
        cycle.advance(now)
        cycle.learn()
        return cycle.sent
