"""A topic has brought nothing new for too long."""

from tsod_lqr_ros.control.guards.base import Guard
from tsod_lqr_ros.control.status import Mode, Status
from tsod_lqr_ros.control.timing import Moment


class Stale(Guard):
    def objection(self, now: Moment) -> Status | None:
        timeout = self._watched.timing.timeout
        for channel in self._watched.state.channels:
            if channel.arrived is None:
                continue
            # Both clocks must agree, so that a slow or paused simulator is no fault.
            if min(now.steady - channel.arrived.steady, now.clock - channel.arrived.clock) >= timeout:
                if channel.repeating:
                    return Status(Mode.STOPPED, f"the state is frozen: {channel.name} repeats its stamp")
                if channel.old:
                    return Status(
                        Mode.STOPPED, f"the state is stale: {channel.name} brings old stamps, as from a backlog"
                    )
                if (index := channel.gate.doubted) is not None:
                    name = self._watched.state.names[index]
                    return Status(
                        Mode.STOPPED, f"the state is in doubt: {name} has leapt further than the robot can move"
                    )
                return Status(Mode.STOPPED, f"the state is stale: nothing new on {channel.name} for {timeout:g} s")
        return None
