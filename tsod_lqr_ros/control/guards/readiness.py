"""Something that control needs has not yet appeared."""

from tsod_lqr_ros.control.guards.base import Guard
from tsod_lqr_ros.control.status import Mode, Status
from tsod_lqr_ros.control.timing import Moment

_NEAR = 2.0  # times the gate's slack


class NotReady(Guard):
    BLINDS = False

    def objection(self, now: Moment) -> Status | None:
        watched = self._watched
        cause = watched.blocked or (f"no state yet on {missing}" if (missing := watched.state.missing()) else "")
        if not (cause or watched.in_charge or watched.shadow):
            cause = watched.state.unsettled(now) * watched.timing.can_wait or self._out_of_reach()
        return Status(Mode.WAITING, cause) if cause else None

    def _out_of_reach(self) -> str:
        """The first command to such a joint would be a leap to its limit."""
        state, envelope = self._watched.state, self._watched.envelope
        for command, index in envelope.holds.items():
            low, high, near = (
                envelope.command_min[command],
                envelope.command_max[command],
                _NEAR * state.reach.slack[index],
            )
            if not low - near <= state.values[index] <= high + near:
                return f"{state.names[index]} is outside its command's limits [{low:g}, {high:g}]; move it within them"
        return ""
