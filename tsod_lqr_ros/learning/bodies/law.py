"""Computed torque, with the LQR gain of a sampled model."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.bodies.friction import Breakaway
from tsod_lqr_ros.learning.bodies.model import CREEP, RigidBodies
from tsod_lqr_ros.learning.bodies.observer import Observer
from tsod_lqr_ros.learning.bodies.regression import MOST_LATENESS

_BAND = 0.6  # of a sensor's grain: a smaller error at rest would only set the motor against friction
_WIDER, _MOST_REVERSALS = 0.7, 4
_SLOWEST = 0.004  # rad/s or m/s of the reference, over which the compensation of friction turns round
_SPARE = 0.1  # of a speed limit, that is always left to the feedback
_RETURN = 1.5  # over the bandwidth: the error that the feedback takes back at a unit speed


class BodyPolicy(NamedTuple):
    """Frozen data."""

    theta: Array  # for the feed-forward, with no dry friction
    friction: Array  # (n,), dry
    friction_std: Array
    lateness: float  # seconds
    inertia: Array  # (n, n): the mass matrix of a sample
    rates: Array  # (n, 2n): from the errors of the positions and velocities to an acceleration
    gain: Array  # (n, 2n): K
    model: Array  # [A B] of the error, over one period
    load: Array | None = None


class ComputedTorque:
    """u = Y(r, r′, r″) θ + K ê + f tanh(w / creep), where K = M(r) Kₐ and Kₐ is the LQR gain of a double integrator.

    The reference r and the error ê are predicted for the moment when u will act, and w is the speed that is wanted.
    """

    def __init__(self, bodies: RigidBodies, limit: Array, speed_limit: Array, period: float) -> None:
        n = bodies.n
        self._bodies = bodies
        self._speed_limit = speed_limit
        self._period = period
        self._ages = np.arange(math.ceil(MOST_LATENESS / period) + 1)
        self._breakaway = Breakaway(limit, period)
        self.observer = Observer(n, period)
        self.feed_forward: Array = np.zeros(n)
        self.feedback: Array = np.zeros(n)
        self.push: Array = np.zeros(n)
        self._resting = True
        self._policy: BodyPolicy | None = None
        self.restart(np.outer([1.0, 0, 0], bodies.chain.pose), np.zeros(n))

    def restart(self, motion: Array, rate: Array) -> None:
        """`rate` is that of the error."""
        self.observer.restart(0 * rate, rate)
        self._breakaway.restart()
        self._motions = deque([motion], maxlen=2 * len(self._ages) + 1)
        self._sent = np.zeros((len(self._ages), len(rate)))  # the accelerations that the feedback asked for
        self.pose = self._seen = motion[0]  # the reference's, and the robot's
        self._error = 0 * rate
        self._refresh()

    def take(self, policy: BodyPolicy, bandwidth: Array) -> None:
        self._policy = policy
        self._bandwidth = bandwidth
        self._refresh()

    def aim(self, motion: Array) -> None:
        """At [r; r′; r″], averaged over the coming period."""
        self._motions.appendleft(motion)
        self._resting = not motion[1:].any()
        if not self._resting:
            self._breakaway.move_on()
        self.pose = motion[0]
        self._refresh()

    def _refresh(self) -> None:
        """The reference is taken to go on as it has just done."""
        if (policy := self._policy) is None:
            return
        motions, late = self._motions, policy.lateness / self._period
        back = min(max(math.ceil(late), 1), len(motions) - 1)
        change, earlier = motions[0] - motions[back], motions[back][2] - motions[min(2 * back, len(motions) - 1)][2]
        # An acceleration that has just jumped will not jump again.
        change[2] = np.minimum(np.maximum(change[2], np.minimum(2 * earlier, 0)), np.maximum(2 * earlier, 0))
        ahead = motions[0] + late / max(back, 1) * change
        self._speed = ahead[1]
        # Friction is whole at any speed, and the reference's has no noise that would call for a gentle turn.
        self._way = self._speed + 2 * CREEP * np.tanh(self._speed / _SLOWEST)
        self.feed_forward = self._bodies.efforts(ahead, policy.theta)

    def see(self, pose: Array, error: Array) -> Array:
        """Returns the pose that is believed."""
        doubted = self.observer.see(pose, error)
        self._seen, self._error = pose - doubted, error - doubted
        return self._seen

    def coast(self) -> None:
        """No reading has come."""
        self.observer.coast(self._sent[0])

    def command(self, pushes: bool) -> Array:
        observer = self.observer
        policy = self._policy
        assert policy is not None
        bandwidth = self._bandwidth
        band = (_BAND + _WIDER * np.minimum(self._breakaway.reversals, _MOST_REVERSALS)) * observer.grain
        on_the_way = self._period * np.clip(policy.lateness / self._period - self._ages, 0, 1).dot(self._sent)
        error, rate = observer.error + policy.lateness * observer.rate, observer.rate + on_the_way
        off = _beyond(self._error, band)
        if self._resting:
            near = np.abs(self._error) <= band + observer.grain
            error = np.where(near, _beyond(observer.error, band), error)
            rate = np.where(near, _beyond(rate, observer.flicker * observer.grain), rate)
        # A joint that is far off comes back no faster than it may move.
        reach, limit = _RETURN / bandwidth, self._speed_limit
        backward, forward = np.maximum(limit + np.outer([1, -1], self._speed), _SPARE * limit)
        error = np.minimum(np.maximum(error, -reach * forward), reach * backward)
        state = np.concatenate((error, rate))
        self._sent[1:] = self._sent[:-1]
        self._sent[0] = policy.rates.dot(state)
        self.feedback = policy.gain.dot(state)
        wanted = self._way - bandwidth * _beyond(error, band + observer.grain / 2)
        effort = self.feed_forward + self.feedback + policy.friction * np.tanh(wanted / CREEP)
        most = policy.friction + policy.friction_std
        self.push = self._breakaway.push(self._seen, off, observer.grain, most, self._resting) if pushes else 0 * off
        observer.advance()
        return np.asarray(effort + self.push)


def _beyond(values: Array, band: Array) -> Array:
    return np.asarray(values - np.minimum(np.maximum(values, -band), band))
