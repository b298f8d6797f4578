"""Something that control needs has not yet appeared."""

from tsod_lqr_ros.control.guards.base import Guard
from tsod_lqr_ros.control.status import Mode, Status
from tsod_lqr_ros.control.timing import Moment


class NotReady(Guard):
    BLINDS = False

    def objection(self, now: Moment) -> Status | None:
        if self._watched.blocked:
            return Status(Mode.WAITING, self._watched.blocked)
        missing = self._watched.state.missing()
        return Status(Mode.WAITING, f"no state yet on {missing}") if missing else None
