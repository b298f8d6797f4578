"""The reading of a joint that takes positions has leapt, and stayed there.

Whether or not its servo reads the same, a command at the new reading would move the joint by the whole leap.
"""

from tsod_lqr_ros.control.guards.base import Guard
from tsod_lqr_ros.control.status import Mode, Status
from tsod_lqr_ros.control.timing import Moment


class ServoJump(Guard):
    BLINDS = False

    def objection(self, now: Moment) -> Status | None:
        state = self._watched.state
        if state.jump is None or state.jump.from_the_first or not self._watched.in_charge:
            return None
        for index in self._watched.envelope.holds.values():
            if change := state.jump.change[index]:
                return Status(Mode.TRIPPED, f"the state {state.names[index]} has jumped by {change:.3g}")
        return None

    def bars_reset(self, now: Moment) -> Status | None:
        return None
