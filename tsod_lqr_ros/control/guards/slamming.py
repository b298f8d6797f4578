"""A command slams from one of its limits to the other, again and again: the loop is unstable."""

from collections import deque

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.guards.base import Guard
from tsod_lqr_ros.control.status import Mode, Status
from tsod_lqr_ros.control.swings import Swings
from tsod_lqr_ros.control.timing import Moment

_SWINGS, _WITHIN = 8, 2.0  # and seconds; catching a hard shove takes two or three swings


class Slamming(Guard):
    BLINDS = False

    def reset(self) -> None:
        self._swings = Swings(self._watched.envelope)
        self._times = [deque[float](maxlen=_SWINGS) for _ in self._watched.command_names]
        self._slams: int | None = None  # which command

    def commanded(self, now: Moment, sent: Array) -> None:
        for index in self._swings.completed_by(sent):
            times = self._times[index]
            times.append(now.clock)
            if len(times) == _SWINGS and 0 <= now.clock - times[0] < _WITHIN:
                self._slams = index

    def objection(self, now: Moment) -> Status | None:
        if self._slams is None:
            return None
        name = self._watched.command_names[self._slams]
        advice = "the gain is too high for this robot, so raise r"
        return Status(Mode.TRIPPED, f"the command {name} slams between its limits: {advice}")

    def bars_reset(self, now: Moment) -> Status | None:
        return None
