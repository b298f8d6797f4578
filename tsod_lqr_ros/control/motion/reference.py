"""The reference that the robot follows: its goal, approached within a speed and an acceleration."""

import math
from collections.abc import Callable

import numpy as np

from tsod_lqr_ros.arrays import Array, Indices, Mask
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.motion.cadence import Cadence
from tsod_lqr_ros.control.motion.goals import Aim, Path, SetPoint, Trajectory
from tsod_lqr_ros.control.motion.pace import Pace

_BRAKING = 0.7  # of the acceleration
_SETTLED = 1e-7  # seconds at top speed
_ON_PATH = 0.01  # likewise
_LEASH = 1.0  # seconds at top speed by which a driven position may lead the robot
SLACK = 0.015  # rad or m of a halted robot's error that stay, or it would sag anew at each halt
_OVER = 1.001  # of a top speed, so that rounding does not pass it
_MARGIN = 0.01  # of the range between a state's bounds, which is left to the robot's error
_GAP = 3.5  # periods; a longer stop, or a longer step back in time, is no jitter


class Reference:
    """States are relative to the operating point. `now` is for the coming tick, and `following` for the one after."""

    def __init__(
        self,
        pace: Pace,
        envelope: Envelope,
        period: float,
        timeout: float,
        rests: Mask,
        stays: Mask,
        swift: Pace | None = None,
    ) -> None:
        """After `timeout`, the states in `rests` return to the operating point, and driven positions stop.

        Until they are given a goal, the states in `stays` remain wherever control finds them. Trajectories, which
        bring their own timing, may keep the `swift` pace.
        """
        self.pace = pace
        self.swift = swift or pace
        self.stays = stays
        self._period = period
        self._timeout = timeout or math.inf
        self._rests = rests
        self._low, self._high = (end - envelope.operating_state for end in (envelope.state_min, envelope.state_max))
        span = self._high - self._low
        self._inner = self._low + _margin(self._low, span), self._high - _margin(self._high, span)
        self._braking = self.swift.braking
        self._quickness = pace.quickness
        self._own = np.ones(len(rests))  # 0 for velocities, which follow from their positions
        self._own[pace.velocities] = 0
        self._cadence = Cadence(period, float((self._own * pace.speed / self._braking).max()) / 2)
        self.scaling = 1.0  # the share of its speed that the robot's driver allows, from 0 to 1
        self.new_goals = 0  # requests that were no part of a running stream
        self._time = -math.inf  # of the last tick or request
        self._clock, self._tempo = 0.0, 1.0  # a trajectory's own time, and the rate at which that runs
        self.clear()

    def clear(self) -> None:
        zero = np.zeros(len(self._own))
        self._goal: SetPoint | Trajectory = SetPoint(np.where(self.stays, np.nan, 0.0), zero, -math.inf)
        self._fence()
        self._cadence.forget()
        self._expires = math.inf
        self._early: Callable[[float], None] | None = None  # a trajectory that came before the robot's place was known
        self.start_at(zero, self._time)
        self.moving, self._placed = False, not self.stays.any()

    def start_at(self, state: Array, time: float) -> None:
        self._value, self._speed = np.clip(state, self._low, self._high) * self._own, np.zeros(len(state))
        self._speed[self.pace.positions] = np.clip(
            state[self.pace.velocities], *(s * self.pace.speed[self.pace.positions] for s in (-1, 1))
        )
        self.now = self.following = self._state()
        self._valid_at = -math.inf  # the time that `following` is for
        self._tempo = float(not isinstance(self._goal, Trajectory) or time <= self._time + _GAP * self._period)
        self._time, self.moving, self._placed = max(time, self._time), True, True
        if self._early is not None:
            self._early(time)

    def set_point(self, state: Array, time: float) -> None:
        """NaN leaves a state as it is; a position whose velocity is given then moves at that speed."""
        pace, speed = self.pace, np.zeros(len(state))
        held = self._goal if isinstance(self._goal, SetPoint) else self._aim(time)
        speed[pace.positions] = state[pace.velocities]
        value = np.where(np.isnan(state), held.value, state)
        value[pace.positions] = np.where(np.isnan(speed), value, state)[pace.positions]
        self._hear(time)
        goal = SetPoint(np.where(self._own, value, 0.0), np.nan_to_num(speed), time, self._goal, self._cadence)
        self._aim_for(goal, time)
        self._expires = time + self._timeout

    def follow(self, path: Path, shift: Array, start: float, now: float) -> None:
        """`shift` is added to the path's values."""
        if not self._placed:
            self._early = lambda time: self.follow(path, shift, start + time - now, time)
            return
        self._hear(now)
        goal = self._trajectory(path, shift, start, now)
        if self._cadence.patience and isinstance(self._goal, Trajectory):
            goal.join(self._goal.at(self._clock + self._tempo * (now - self._time)).value, self._cadence)
        self._aim_for(goal, now)

    def path(self, times: Array, points: Array, orders: Indices, named: Mask) -> Path:
        """It changes nothing, so any thread may call it."""
        return Path.of(times, points, orders, named, self.swift)

    def _trajectory(self, path: Path, shift: Array, start: float, now: float) -> Trajectory:
        return Trajectory(path, shift, np.array([self._value, self._speed]), start, now, self.swift)

    def _hear(self, time: float) -> None:
        self._cadence.hear(time)
        self.new_goals += not self._cadence.patience

    def halt(self, robot: Array, moved: Mask, time: float) -> None:
        """Brake the `moved` states in a straight line, and from near the robot, so that it presses on nothing."""
        start = np.clip(self._value, robot - SLACK, robot + SLACK)
        seconds = (np.abs(self._speed) / self._stopping_pace.acceleration).max() / _BRAKING
        end = np.clip(start + self._speed * seconds / 2, *self._walls)
        point = np.outer([1, 0, 0], end * moved)
        self._cadence.forget()
        self.follow(Path.of(np.array([seconds]), point[None], np.array([2]), moved, self.swift), 0 * robot, time, time)

    @property
    def _stopping_pace(self) -> Pace:
        """A motion that is faster than a set point's may have to stop harder too."""
        return self.swift if (np.abs(self._speed) > _OVER * self.pace.speed).any() else self.pace

    @property
    def trajectory(self) -> Trajectory | None:
        return self._goal if isinstance(self._goal, Trajectory) else None

    def asked(self) -> tuple[Array, float]:
        """The state that its trajectory asks for, before any smoothing; and the seconds of it that are left."""
        assert isinstance(self._goal, Trajectory)
        aim = self._aim(self._time)
        return self._state_of(aim.value, aim.speed), max(self._goal.end - self._clock, 0.0)

    @property
    def tempo(self) -> float:
        """The rate at which its trajectory's time runs."""
        return self._tempo if isinstance(self._goal, Trajectory) else self.scaling

    def stop_dead(self) -> None:
        """Without braking, for a robot whose own servos do that. It sets off for its goal again from rest."""
        self._speed = 0 * self._speed
        self.now = self.following = self._state()
        self._tempo = float(not isinstance(self._goal, Trajectory))

    def stop(self, time: float) -> None:
        zero = np.zeros(len(self._own))
        self._aim_for(SetPoint(np.where(self._rests | (self._own == 0), 0.0, np.nan), zero, time), time)

    def _aim_for(self, goal: SetPoint | Trajectory, time: float) -> None:
        self._goal, self._expires, self.moving, self._early = goal, math.inf, True, None
        self._time, self._clock, self._tempo = time, time, 1.0
        self._fence()

    def _fence(self) -> None:
        """The walls are a margin inside the bounds, unless the goal itself is nearer to those."""
        least, greatest = np.minimum(np.maximum(self._goal.extent, self._low), self._high)
        self._walls = np.fmin(self._inner[0], least), np.fmax(self._inner[1], greatest)

    def _aim(self, time: float) -> Aim:
        if isinstance(self._goal, SetPoint):
            return self._goal.at(time)
        value, speed, acceleration, final, stop = self._goal.at(self._clock)
        return Aim(value, self._tempo * speed, self._tempo**2 * acceleration, final, stop)

    def _state(self) -> Array:
        return self._state_of(self._value, self._speed)

    def _state_of(self, value: Array, speed: Array) -> Array:
        state = value * self._own
        state[self.pace.velocities] = speed[self.pace.positions]
        return state

    def _keep_time(self, time: float) -> None:
        """A trajectory's clock stops while its robot is held up or unseen, and gathers speed again on the path."""
        elapsed, self._time = time - self._time, time
        if elapsed < -_GAP * self._period:  # the clock was reset
            self._expires, elapsed = self._expires + elapsed, 0.0
        if self._tempo < 1:
            pace = self.pace
            if self._tempo or (np.abs(self._aim(time).value - self._value) <= _ON_PATH * pace.speed).all():
                self._tempo = min(self._tempo + self._period * (pace.acceleration / pace.speed).min() / 2, 1.0)
        if isinstance(self._goal, Trajectory):
            self._tempo = min(self._tempo, self.scaling)
            self._clock += self._tempo * elapsed

    def advance(self, time: float, robot: Array, behind: Array | None = None, exact: bool = False) -> bool:
        """Move on by a period, so that `now` is for `time`. False if nothing has changed.

        `behind` is the direction in which each state has fallen too far behind, or 0. It goes no further that way.
        If `time` is `exact`, a tick that is late or missed does not hold the motion up.
        """
        self._keep_time(time)
        if time > self._expires:
            last = self._goal.at(math.inf).value
            self._aim_for(SetPoint(np.where(self._rests, 0.0, last), 0 * self._own, time), time)
        late, self._valid_at = time - self._valid_at, time + self._period
        if not self.moving:
            return False
        if exact and 1e-9 < abs(late) < _GAP * self._period:
            self._value = self._value + late * self._speed
            self.following = self._state()
        value, aim = self._value, self._aim(time)
        driven, together = np.isnan(aim.value), isinstance(self._goal, Trajectory)
        pace = self.swift if together else self.pace
        hardest = pace.acceleration if together or self.swift is pace else self._stopping_pace.acceleration
        self._quickness = pace.calm if aim.final and not driven.any() else pace.quickness
        goal = np.minimum(np.maximum(aim.value, self._walls[0]), self._walls[1])
        wanted = np.where(driven, 0.0, self._approach(goal - value))
        if together:
            wanted = _within(self._quickness / 4 * (goal - value), np.abs(wanted) + 1e-9 * pace.speed, True)
        wanted += aim.speed
        if driven.any():
            leash = _LEASH * pace.speed
            low, high = np.maximum(self._walls[0], robot - leash), np.minimum(self._walls[1], robot + leash)
            leashed = np.clip(wanted, self._approach(low - value), self._approach(high - value))
            wanted = np.where(driven & (aim.speed != 0), leashed, wanted)
        wanted = _within(wanted, (self.scaling + 1e-12) * pace.speed, together) * self._own
        if behind is not None and (wanted[: len(behind)] * behind > 0).any():
            self._tempo = float(not together)
            change = _within(-self._speed / self._period, pace.braking, True)
        else:
            change = _within(self._quickness * (wanted - self._speed) + aim.acceleration, hardest, together)
        speed = self._braked(self._speed + self._period * change, aim.stop)
        moved = value + self._period / 2 * (self._speed + speed)
        self._value, self._speed = np.minimum(np.maximum(moved, self._low), self._high), speed
        self.now = self.following
        if aim.final and (np.abs(speed) + np.abs(wanted) <= _SETTLED * self._quickness * pace.speed).all():
            self._value, self._speed, self.moving = np.where(driven, self._value, goal), 0 * speed, False
            self.now = self._state()
        self.following = self._state()
        return True

    def _braked(self, speed: Array, stop: Array | None) -> Array:
        """The next `speed`, cut so that it can rest at the walls and at `stop`, as far as the robot can brake."""
        way = np.sign(speed)
        present = way * self._speed
        room = np.where(speed > 0, self._walls[1] - self._value, self._value - self._walls[0])
        most = self._stoppable(room, present, self.pace.reaction)
        if stop is not None:
            most = np.fmin(most, self._stoppable(way * (stop - self._value), present, 0.0))
        return np.asarray(way * np.minimum(way * speed, np.maximum(most, present - self._period * self._braking)))

    def _stoppable(self, room: Array, present: Array, reaction: float) -> Array:
        """The next speed v for which period (present + v) / 2 + reaction v + v² / (2 braking) = room, or else 0."""
        knee = self._braking * (self._period / 2 + reaction)
        return np.asarray(np.sqrt(knee**2 + self._braking * np.maximum(2 * room - self._period * present, 0.0)) - knee)

    def _approach(self, distance: Array) -> Array:
        """The speed from which it can still stop within `distance`, smoothly."""
        knee = _BRAKING * self.pace.acceleration / (self._quickness / 4)
        return np.asarray(
            np.sign(distance) * (np.sqrt(2 * _BRAKING * self.pace.acceleration * np.abs(distance) + knee**2) - knee)
        )


def _margin(bound: Array, span: Array) -> Array:
    """A bound that has no opposite is taken to have one as far from the operating point."""
    return np.asarray(_MARGIN * np.nan_to_num(np.where(np.isinf(span), 2 * np.abs(bound), span), posinf=0.0))


def _within(values: Array, limits: Array, together: bool) -> Array:
    """`together` keeps their direction, and so a path."""
    if together:
        return np.asarray(values / max((np.abs(values) / limits).max(), 1.0))
    return np.asarray(np.minimum(np.maximum(values, -limits), limits))
