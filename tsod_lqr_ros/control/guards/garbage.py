"""The newest message on a topic holds no usable state."""

from tsod_lqr_ros.control.guards.base import Guard
from tsod_lqr_ros.control.status import Mode, Status
from tsod_lqr_ros.control.timing import Moment


class Garbage(Guard):
    def objection(self, now: Moment) -> Status | None:
        for channel in self._watched.state.channels:
            if channel.problem:
                return Status(Mode.STOPPED, channel.problem)
        return None
