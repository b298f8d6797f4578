"""One trajectory that somebody waits for: whether it has been followed well enough, as FollowJointTrajectory asks."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.motion.goals import Path
from tsod_lqr_ros.control.status import MODES, Mode, Sends

_HEADWAY = 0.1  # of the time that passes; a robot that gains less is blocked


class Code(IntEnum):
    SUCCESSFUL = 0
    INVALID_GOAL = -1
    INVALID_JOINTS = -2
    OLD_HEADER_TIMESTAMP = -3
    PATH_TOLERANCE_VIOLATED = -4
    GOAL_TOLERANCE_VIOLATED = -5


class Outcome(NamedTuple):
    code: Code
    text: str


PRE_EMPTED = Outcome(Code.INVALID_GOAL, "It was pre-empted by a newer goal or reference.")


class Tolerances(NamedTuple):
    """Infinite where there is none."""

    path: Array  # for each state
    goal: Array
    lateness: float  # seconds after the planned end
    patience: float  # seconds without headway


def why_not_follow(cycle: ControlCycle, new: bool = False) -> str:
    """A goal that is under way waits out a stop that may end by itself. A `new` one does not, unless it may end it."""
    goes_on = cycle.commands or not new or cycle.kind.pressing is not None
    is_down = cycle.status.mode is Mode.TRIPPED or MODES[cycle.status.mode].sends is Sends.SWING
    in_control = cycle.in_charge and cycle.obeyed and goes_on and not is_down
    return "" if in_control else f"The controller is not in control ({cycle.status})."


class Errand:
    def __init__(self, cycle: ControlCycle, path: Path, tolerances: Tolerances, start: float, now: float) -> None:
        cycle.requests.follow(path, start, now)
        reference = cycle.kind.reference
        assert reference is not None
        self._cycle, self._reference, self._tolerances = cycle, reference, tolerances
        self._trajectory, self._named = reference.trajectory, path.named
        self._due, self._seen_at = start + path.times[-1] - now, now
        self._hidden = cycle.learner.layout.hidden
        self.elapsed, self._reviews = 0.0, 0
        self._to_go, self._gained_at = math.inf, 0.0
        self._look()

    def _look(self) -> float:
        """Sets the states `desired` and `actual`, relative to the operating point. Returns the seconds left."""
        cycle, (self.desired, left) = self._cycle, self._reference.asked()
        self.actual = cycle.envelope.deviation(cycle.state.values, self.desired)
        if self._hidden.any():
            self.actual[self._hidden] = cycle.learner.state[self._hidden]
        return left

    def give_up(self, now: float) -> None:
        """The robot stops where it is, unless it has been sent elsewhere since."""
        if self._reference.trajectory is self._trajectory:
            self._look()
            self._cycle.kind.halt(self.actual, self._named, now)
            if not self._cycle.commands:  # there is nothing to brake, and it must stay wherever control finds it again
                self._reference.stop(now)

    def review(self, now: float) -> Outcome | None:
        """After a tick, and before the cycle learns. None while it goes on."""
        if (outcome := self._judge(now)) is not None and outcome.code:
            self.give_up(now)
        return outcome

    def _judge(self, now: float) -> Outcome | None:
        if reason := why_not_follow(self._cycle):
            return Outcome(Code.INVALID_GOAL, reason)
        if self._reference.trajectory is not self._trajectory:
            if (joint := self._cycle.kind.blocked) is None or self._reference.trajectory is not None:
                return PRE_EMPTED
            return Outcome(Code.PATH_TOLERANCE_VIOLATED, f"The robot is blocked at {self._cycle.state.names[joint]}.")
        seen, tempo = MODES[self._cycle.status.mode].sends is not Sends.SAFE, self._cycle.kind.tempo
        self.elapsed += (tempo if seen else 1.0) * max(now - self._seen_at, 0.0)
        self._seen_at = now
        left, tolerances = self._look(), self._tolerances
        error = np.abs(self.desired - self.actual)
        self._reviews += 1
        # The first tick counts as on the way even if the trajectory is a step, as upstream has it.
        under_way = (left or self._reviews == 1) and 0 < self._reference.scaling <= tempo
        if seen and under_way and (missed := self._beyond(error, tolerances.path)):
            return Outcome(Code.PATH_TOLERANCE_VIOLATED, f"It has left the path: {missed}.")
        missed = "" if left else self._beyond(error, tolerances.goal)
        if seen and not left and not missed:
            return Outcome(Code.SUCCESSFUL, "Goal reached.")
        if self.elapsed > self._due + tolerances.lateness:
            cause = missed or "it was slowed to reference_speed and reference_acceleration, or held up"
            return Outcome(Code.GOAL_TOLERANCE_VIOLATED, f"It is {self.elapsed - self._due:.2f} s late: {cause}.")
        behind = error * self._named / self._reference.pace.speed
        if not self._is_stalled(left + behind.max()) or (not left and tolerances.lateness < math.inf):
            return None
        if not seen:
            text = f"The robot is blocked, or cannot be seen ({self._cycle.status})."
        elif left:
            name, by = self._cycle.state.names[behind.argmax()], error[behind.argmax()]
            text = f"The robot is blocked: {name} stays {by:.3g} behind."
        else:
            text = f"The robot is blocked, or does not settle: {missed}."
        return Outcome(Code.PATH_TOLERANCE_VIOLATED if left else Code.GOAL_TOLERANCE_VIOLATED, text)

    def _beyond(self, error: Array, tolerance: Array) -> str:
        if not (beyond := error > tolerance).any():
            return ""
        place = beyond.argmax()
        return f"{self._cycle.state.names[place]} is {error[place]:.3g} off, and {tolerance[place]:g} is allowed"

    def _is_stalled(self, to_go: float) -> bool:
        """`to_go` is in seconds: what is left of the trajectory, and the time to catch up with it."""
        patience = self._tolerances.patience
        if to_go < self._to_go - _HEADWAY * patience:
            self._to_go, self._gained_at = to_go, self.elapsed
        return self.elapsed - self._gained_at > patience
