"""Simulation time stands still, but the robot does not."""

from tsod_lqr_ros.control.guards.base import Guard
from tsod_lqr_ros.control.status import Mode, Status
from tsod_lqr_ros.control.timing import Moment


class StoppedClock(Guard):
    def objection(self, now: Moment) -> Status | None:
        if self._watched.state.outruns_clock(now):
            return Status(Mode.STOPPED, "/clock stands still while the state's stamps advance (check use_sim_time)")
        return None
