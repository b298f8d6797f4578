"""The robot's own kind has given up, as after its last attempt to swing up."""

from tsod_lqr_ros.control.guards.base import Guard
from tsod_lqr_ros.control.status import Mode, Status
from tsod_lqr_ros.control.timing import Moment


class GivenUp(Guard):
    BLINDS = False

    def reset(self) -> None:
        self._watched.kind.start_over()

    def objection(self, now: Moment) -> Status | None:
        failure = self._watched.kind.failure
        return Status(Mode.TRIPPED, failure) if failure else None

    def bars_reset(self, now: Moment) -> Status | None:
        return None
