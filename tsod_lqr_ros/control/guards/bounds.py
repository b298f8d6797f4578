"""A state is outside `state_min` and `state_max`."""

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.guards.base import Guard
from tsod_lqr_ros.control.status import Mode, Status
from tsod_lqr_ros.control.timing import Moment


class OutOfBounds(Guard):
    BLINDS = False

    def objection(self, now: Moment) -> Status | None:
        return self._judge(self._watched.state.values)

    def bars_reset(self, now: Moment) -> Status | None:
        return self._judge(self._watched.state.newest())

    def _judge(self, values: Array) -> Status | None:
        state, envelope = self._watched.state, self._watched.envelope
        index = envelope.out_of_bounds(self._watched.kind.bounded(values))
        if index is None:
            return None
        low, high = envelope.state_min[index], envelope.state_max[index]
        mode = Mode.STOPPED if self._watched.shadow else Mode.TRIPPED
        return Status(mode, f"the state {state.names[index]} is out of bounds [{low:g}, {high:g}]")
