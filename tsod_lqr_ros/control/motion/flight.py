"""A multirotor's reference: gentle for set points, and as fast along a trajectory as the vehicle can fly."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Indices, Mask
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.motion.goals import Path, Trajectory
from tsod_lqr_ros.control.motion.pace import Pace
from tsod_lqr_ros.control.motion.reference import Reference
from tsod_lqr_ros.learning.rotors.model import GRAVITY, lengths

_LIGHTEST = 0.35 * GRAVITY  # the least upward force of a plan
_FASTEST_TURN = 6.0  # rad/s
_STOPPING = 4.0, 2.0  # m/s² with which a fast motion is given up; and times that, sideways, before a bound
_SPAN = 0.1  # seconds over which a path's jerk and snap are judged
_SLOWEST, _HALVINGS = 64.0, 10  # the factor by which a path is slowed is sought up to that, by bisection

# The derivatives of the acceleration are those of a cubic that is fitted to it, under a bell around the present.
_GRID, _REACH, _BELL = 0.02, 13, 0.08  # seconds, steps either way, and seconds
_OFFSETS = _GRID * np.arange(-_REACH, _REACH + 1)
_WEIGHTS = np.exp(-((_OFFSETS / _BELL) ** 2) / 4)
_FIT = np.linalg.pinv(_WEIGHTS[:, None] * _OFFSETS[:, None] ** np.arange(4) / [1, 1, 2, 6]) * _WEIGHTS


class Ability(NamedTuple):
    """What a plan may ask of the vehicle."""

    force: Callable[[Array, Array], Array]  # for each unit of mass, from velocities and accelerations (k, 3)
    thrust: float  # m/s²
    tilt: float  # rad
    torque: float  # rad/s²

    def allows(self, velocity: Array, acceleration: Array) -> Mask:
        force = self.force(velocity, acceleration)
        size = lengths(force)[:, 0]
        return np.asarray((size <= self.thrust) & (force[:, 2] >= np.maximum(_LIGHTEST, math.cos(self.tilt) * size)))

    def stretch(self, path: Path) -> Array:
        """As `Path.stretch`."""
        needs = np.ones(len(path.times))
        if len(path.times) > 1:
            times, velocity, acceleration = path.sampled()
            velocity, acceleration = velocity[..., :3].reshape(-1, 3), acceleration[..., :3].reshape(-1, 3)
            each = np.maximum(self._for_force(velocity, acceleration), self._for_turning(times.ravel(), velocity))
            needs[:-1] = each.reshape(times.shape).max(axis=1)
        return np.asarray(np.maximum.accumulate(needs[::-1])[::-1])

    def _for_force(self, velocity: Array, acceleration: Array) -> Array:
        needs, beyond = np.ones(len(velocity)), ~self.allows(velocity, acceleration)
        if beyond.any():
            velocity, acceleration = velocity[beyond], acceleration[beyond]
            enough = np.full((len(velocity), 1), _SLOWEST)
            for halving in range(1, _HALVINGS + 1):
                less = enough / _SLOWEST ** (0.5**halving)
                enough = np.where(self.allows(velocity / less, acceleration / less**2)[:, None], less, enough)
            needs[beyond] = enough[:, 0]
        return needs

    def _for_turning(self, times: Array, velocity: Array) -> Array:
        """Jerk turns the body, and snap takes torque. They come from the speeds, since a cubic's own are ragged."""
        if times[-1] - times[0] < 3 * _SPAN:
            return np.ones(len(times))
        first = np.clip(times - 1.5 * _SPAN, times[0], times[-1] - 3 * _SPAN) + _SPAN * np.arange(4)[:, None]
        near = np.stack([np.interp(first, times, part) for part in velocity.T], axis=-1)
        jerk, snap = (lengths(np.diff(near, k, axis=0))[..., 0].max(axis=0) / _SPAN**k / GRAVITY for k in (2, 3))
        return np.asarray(np.maximum((jerk / _FASTEST_TURN) ** (1 / 3), (snap / self.torque) ** (1 / 4)))


class FlightReference(Reference):
    """Only a trajectory with velocities may keep the `swift` pace, since no vehicle flies round a corner."""

    def __init__(
        self,
        pace: Pace,
        envelope: Envelope,
        period: float,
        timeout: float,
        rests: Mask,
        stays: Mask,
        swift: Pace,
        ability: Callable[[], Ability],
    ) -> None:
        self._ability = ability
        self._gentle = pace
        self._fast = swift
        stopping, emergency = pace.acceleration.copy(), np.ones(len(rests))
        stopping[:3] = np.clip(_STOPPING[0], stopping[:3], np.maximum(stopping, swift.acceleration)[:3])
        emergency[:2] = np.clip(swift.acceleration[:2] / stopping[:2], 1.0, _STOPPING[1])
        self._stopping = pace._replace(acceleration=stopping, emergency=emergency)
        self._previewed: Trajectory | None = None
        self._origin = 0.0  # of the grid, on the trajectory's clock
        self._planned: dict[int, Array] = {}  # the acceleration at each step of the grid
        self._step = 0
        super().__init__(pace, envelope, period, timeout, rests, stays)

    def _pace_for(self, orders: Indices) -> Pace:
        return self._fast if orders.min() > 1 else self._gentle

    def path(self, times: Array, points: Array, orders: Indices, named: Mask) -> Path:
        path = Path.of(times, points, orders, named, self._pace_for(orders))
        if orders.min() == 1:
            return path
        if len(times) > 1:  # a cubic ignores them, but a short way to the first point goes by them
            points = points.copy()
            points[orders == 2, 2] = np.gradient(points[:, 1], times, axis=0)[orders == 2]
        return path._replace(points=points, stretch=np.maximum(path.stretch, self._ability().stretch(path)))

    def _trajectory(self, path: Path, shift: Array, start: float, now: float) -> Trajectory:
        """The way to its first point must be flyable too. It keeps the present speed, so slowing bends it."""
        here, pace = np.array([self._value, self._speed]), self._pace_for(path.orders)
        goal = Trajectory(path, shift, here, start, now, pace)
        for _ in range(_HALVINGS * (pace is self._fast)):
            if (lead := goal.lead(pace)) is None:  # it may be as sharp as it likes, so the smoothing closes the gap
                goal.lead_in_line()
                break
            if (need := self._ability().stretch(lead)[0]) <= 1:
                break
            slower = np.maximum(path.stretch, min(goal.factor * need, _SLOWEST))
            goal = Trajectory(path._replace(stretch=slower), shift, here, start, now, pace)
        return goal

    def start_at(self, state: Array, time: float) -> None:
        """A vehicle that is found at speed is braked from that speed."""
        super().start_at(state, time)
        self._speed[:3] = np.clip(state[6:9], -self._fast.speed[:3], self._fast.speed[:3])
        self.now = self.following = self._state()

    def advance(self, time: float, robot: Array, behind: Array | None = None, exact: bool = False) -> bool:
        goal, gentle = self.trajectory, self._gentle
        if goal is not None and self._tempo and self._clock < goal.end and goal.path.orders.min() > 1:
            planned = np.abs(self._aim(time).acceleration)  # what it takes to join the path comes on top
            most = np.minimum(planned + self._stopping.acceleration, self._fast.acceleration)
            self.swift, self._braking = self._fast._replace(acceleration=most), self._fast.braking
            self.pace = gentle._replace(reaction=0.0)  # on a plan, it leans back in time
        else:
            self.swift = self._stopping if (np.abs(self._speed) > 1.05 * gentle.speed).any() else gentle
            self.pace, self._braking = gentle, self.swift.braking
        return super().advance(time, robot, behind, exact)

    def accelerations(self) -> Array:
        """(4, 3): the place's acceleration at `now`, and three derivatives. Only a trajectory shows those."""
        found = np.zeros((4, 3))
        found[0] = (self.following - self.now)[6:9] / self._period
        goal = self.trajectory
        if goal is None or not self.moving or goal.path.orders.min() == 1:
            self._previewed, self._planned = None, {}
            return found
        found[0] -= (self._aim(self._time).acceleration + 0 * self._own)[:3]
        return np.asarray(found + self._tempo ** np.arange(2, 6)[:, None] * self._preview(goal))

    def _preview(self, goal: Trajectory) -> Array:
        if goal is not self._previewed:  # the past is still the last one's
            self._planned = {step - self._step: known for step, known in self._planned.items() if step < self._step}
            self._previewed, self._origin = goal, self._clock + _GRID / 2
        self._step = round((self._clock - self._origin) / _GRID)
        steps, known = range(self._step - _REACH, self._step + _REACH + 1), self._planned
        self._planned = {step: known[step] if step in known else self._acceleration(goal, step) for step in steps}
        fitted = _FIT.dot(list(self._planned.values()))
        fitted[:3] += (self._clock - self._origin - self._step * _GRID) * fitted[1:]
        return np.asarray(fitted)

    def _acceleration(self, goal: Trajectory, step: int) -> Array:
        """The mean over a step of the grid. An end in motion is left to the braking."""
        before, after = (goal.at(self._origin + (step + half) * _GRID) for half in (-0.5, 0.5))
        return np.zeros(3) if after.final or step < 0 else (after.speed - before.speed)[:3] / _GRID
