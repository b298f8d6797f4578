"""A driver repeats its last reading under new stamps, although the robot should be moving."""

from collections.abc import Callable

from tsod_lqr_ros.control.guards.base import Guard
from tsod_lqr_ros.control.status import Mode, Status
from tsod_lqr_ros.control.timing import Moment

_IN_MOTION = 0.3  # of `frozen_timeout`; it lets a driver hold each reading for a tenth of a second


class FrozenValues(Guard):
    def reset(self) -> None:
        self._values: list[float] = []  # at the last tick
        self._stuck_since: float | None = None
        self._goals = 0  # at the last tick

    def vouches(self, now: Moment, expects_motion: Callable[[], bool]) -> bool:
        last, self._values = self._values, self._watched.state.values.tolist()
        self._goals = self._new_goals()
        if self._values != last or not expects_motion():
            self._stuck_since = None
        elif self._stuck_since is None:
            self._stuck_since = now.clock
        return self._stuck_since is None

    def _new_goals(self) -> int:
        reference = self._watched.kind.reference
        return 0 if reference is None else reference.new_goals

    def objection(self, now: Moment) -> Status | None:
        timing = self._watched.timing
        if self._watched.shadow:
            return None
        for channel in self._watched.state.channels:
            if 0 < _IN_MOTION * timing.frozen_timeout < (channel.gate.repeated - 1) * timing.period:
                return Status(Mode.STOPPED, f"the state is frozen: {channel.name} repeats a reading of a moving robot")
        if self._stuck_since is None:
            return None
        if self._watched.state.values.tolist() != self._values:
            self._stuck_since = None
        elif 0 < self._watched.timing.frozen_timeout < now.clock - self._stuck_since:
            return self._give_up()
        return None

    def _give_up(self) -> Status | None:
        """An arm that is blocked rigidly looks the same, so it gets another try with each new goal."""
        joint = self._watched.kind.pressing
        if joint is None:
            return Status(Mode.STOPPED, "the state is frozen: its values do not answer the commands")
        if self._new_goals() != self._goals:
            self._stuck_since = None
            return None
        return Status(Mode.STOPPED, f"{self._watched.state.names[joint]} is blocked, or its reading is frozen")
