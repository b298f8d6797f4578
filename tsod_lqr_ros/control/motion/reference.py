"""The reference that the robot follows: its goal, approached within a speed and an acceleration."""

import math

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.motion.goals import Goal, SetPoint, Trajectory
from tsod_lqr_ros.control.motion.pace import Pace

_BRAKING = 0.7  # of the acceleration
_SETTLED = 1e-7  # seconds at top speed
_LEASH = 1.0  # seconds at top speed by which a driven position may lead the robot


class Reference:
    """States are relative to the operating point. `now` is for the coming tick, and `following` for the one after."""

    def __init__(self, pace: Pace, envelope: Envelope, period: float, timeout: float, rests: Mask) -> None:
        """After `timeout`, the states in `rests` return to the operating point, and driven positions stop."""
        self.pace, self._period, self._timeout, self._rests = pace, period, timeout or math.inf, rests
        self._low, self._high = (end - envelope.operating_state for end in (envelope.state_min, envelope.state_max))
        self._quickness = pace.quickness
        self._own = np.ones(len(rests))  # 0 for velocities, which follow from their positions
        self._own[pace.velocities] = 0
        self.clear()

    def clear(self) -> None:
        zero = np.zeros(len(self._own))
        self._goal: Goal = SetPoint(zero, zero, -math.inf)
        self._expires = math.inf
        self.start_at(zero)
        self.moving = False

    def start_at(self, state: Array) -> None:
        self._value, self._speed = np.clip(state, self._low, self._high) * self._own, np.zeros(len(state))
        self._speed[self.pace.positions] = np.clip(
            state[self.pace.velocities], *(s * self.pace.speed[self.pace.positions] for s in (-1, 1))
        )
        self.now = self.following = self._state()
        self.moving = True

    def set_point(self, state: Array, time: float) -> None:
        """NaN leaves a state as it is; a position whose velocity is given then moves at that speed."""
        pace, held, speed = self.pace, self._goal.at(time), np.zeros(len(state))
        speed[pace.positions] = state[pace.velocities]
        value = np.where(np.isnan(state), held.value, state)
        value[pace.positions] = np.where(np.isnan(speed), value, state)[pace.positions]
        self._goal = SetPoint(np.where(self._own, value, 0.0), np.nan_to_num(speed), time, self._goal)
        self._expires, self.moving = time + self._timeout, True

    def set_trajectory(self, times: list[float], points: Array, orders: list[int], now: float) -> None:
        """NaN in `points` holds a state where it is. Points that are past already are left out."""
        first = next(i for i, time in enumerate(times) if time > now or i == len(times) - 1)
        here = np.array([self._value, self._speed, 0 * self._speed])
        points = np.concatenate(([here], np.where(np.isnan(points[first:]), here * [[1], [0], [0]], points[first:])))
        times = [now, *(max(time, now + 1e-6) for time in times[first:])]
        self._goal, self._expires, self.moving = Trajectory(times, points, [3, *orders[first:]]), math.inf, True

    def stop(self, time: float) -> None:
        zero = np.zeros(len(self._own))
        self._goal = SetPoint(np.where(self._rests | (self._own == 0), 0.0, np.nan), zero, time)
        self._expires, self.moving = math.inf, True

    def _state(self) -> Array:
        state = self._value * self._own
        state[self.pace.velocities] = self._speed[self.pace.positions]
        return state

    def advance(self, time: float, robot: Array) -> bool:
        """Move on by a period, so that `now` is for `time`. False if nothing has changed."""
        if time > self._expires:
            last = self._goal.at(math.inf).value
            self._goal = SetPoint(np.where(self._rests, 0.0, last), 0 * self._own, time)
            self._expires, self.moving = math.inf, True
        if not self.moving:
            return False
        pace, value, aim = self.pace, self._value, self._goal.at(time)
        driven = np.isnan(aim.value)
        self._quickness = pace.calm if aim.final and not driven.any() else pace.quickness
        goal = np.minimum(np.maximum(aim.value, self._low), self._high)
        wanted = np.where(driven, 0.0, self._approach(goal - value)) + aim.speed
        if driven.any():
            leash = _LEASH * pace.speed
            low, high = np.maximum(self._low, robot - leash), np.minimum(self._high, robot + leash)
            wanted = np.where(
                driven, np.clip(wanted, self._approach(low - value), self._approach(high - value)), wanted
            )
        wanted = np.minimum(np.maximum(wanted, -pace.speed), pace.speed) * self._own
        change = self._quickness * (wanted - self._speed) + aim.acceleration
        speed = self._speed + self._period * np.minimum(np.maximum(change, -pace.acceleration), pace.acceleration)
        moved = value + self._period / 2 * (self._speed + speed)
        self._value, self._speed = np.minimum(np.maximum(moved, self._low), self._high), speed
        self.now = self.following
        if aim.final and (np.abs(speed) + np.abs(wanted) <= _SETTLED * self._quickness * pace.speed).all():
            self._value, self._speed, self.moving = np.where(driven, self._value, goal), 0 * speed, False
            self.now = self._state()
        self.following = self._state()
        return True

    def _approach(self, distance: Array) -> Array:
        """The speed from which it can still stop within `distance`, smoothly."""
        knee = _BRAKING * self.pace.acceleration / (self._quickness / 4)
        return np.asarray(
            np.sign(distance) * (np.sqrt(2 * _BRAKING * self.pace.acceleration * np.abs(distance) + knee**2) - knee)
        )
