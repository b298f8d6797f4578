"""Follows a reference anywhere in the range of a robot whose joints are all driven.

    u = τ(r) + Y(r) c + M(r) M₀⁻¹ v

τ is what the rigid bodies need to move along the reference r. The learner gives v from the error x − r, and the
mass matrices make that error behave at every pose as it does in the offline data. The corrections c, of each
body's mass and each joint's friction and offset, are learnt from what the feedback still has to do.
"""

import numpy as np

from tsod_lqr_ros.arrays import Array, Indices, Snapshot, as_matrix, as_vector
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.motion.chain import Chain
from tsod_lqr_ros.control.motion.follower import Follower
from tsod_lqr_ros.control.motion.reference import Reference
from tsod_lqr_ros.learning.learner import Learner
from tsod_lqr_ros.lqr.lapack import inverse, solve
from tsod_lqr_ros.lqr.policy import Equilibrium, Policy

_MASS_DOUBT = 0.3
_DOUBTS = np.array([0.03, 0.05, 0.02])  # viscous friction, dry friction and offset, as shares of a joint's scale
_NOISE = 0.01  # likewise
_SLOWER = 6.0  # times the feedback's time constant, at which the corrections settle
_CREEP = 0.02  # rad/s or m/s, below which dry friction has no clear direction
_THERE = 5e-4  # rad or m: a smaller error at rest would only set the motors against friction
_MOST = 0.25  # of a command's limit, beyond half of what the bodies ask for


class ArmFollower(Follower):
    def __init__(self, learner: Learner, envelope: Envelope, reference: Reference, chain: Chain, period: float) -> None:
        super().__init__(learner, envelope, reference)
        learner.leave_loads()
        self._reference, self._chain, self._period, m = reference, chain, period, learner.m
        self._felt = chain.damping / chain.bandwidth  # a damper acts like this much inertia
        self._home = chain.inertia(chain.posture(chain.pose)) + self._felt
        self._mobility = np.linalg.inv(self._home)
        stiffness = np.abs(learner.policy.gain[:, :m].diagonal())
        self._limit = np.minimum(np.maximum(envelope.command_max, -envelope.command_min), 1e3 * stiffness)
        scale = np.minimum(self._limit, stiffness)
        doubts = np.concatenate((np.full(len(chain.masses), _MASS_DOUBT), np.outer(_DOUBTS, scale).ravel()))
        self._corrections, self._covariance = np.zeros(len(doubts)), np.diag(doubts**2)
        self._prior = doubts**2
        # Shaped like the gain, so that a correction is small also where the robot is light.
        self._noise = _NOISE * (scale / stiffness).min() * learner.policy.gain[:, :m]
        self._rate = min(chain.bandwidth * period / _SLOWER, 0.1)
        self._wander = np.diag(self._rate * doubts**2 * np.where(np.arange(len(doubts)) < len(doubts) - m, 1e-3, 0.5))
        self._diagonals: Indices = np.arange(m)
        self._rested, self._asked = 0, envelope.operating_command
        self.begin(envelope.operating_state)

    @property
    def target(self) -> Array | None:
        return self._reference.now

    def begin(self, measured: Array) -> None:
        """From wherever the robot is, so that it does not jump."""
        self._reference.start_at(self.envelope.deviation(measured, self._reference.now))
        self._posture = self._chain.posture(self._absolute(self._reference.now)[0])
        self._feed_forward()

    def clear(self) -> None:
        self._reference.clear()

    def _absolute(self, state: Array) -> tuple[Array, Array]:
        return (state + self.envelope.operating_state)[: self.learner.m], state[self.learner.m :]

    def _feed_forward(self) -> None:
        chain, m = self._chain, self.learner.m
        (_, speed), (pose, next_speed) = self._absolute(self._reference.now), self._absolute(self._reference.following)
        before, self._posture, mean = self._posture, chain.posture(pose), (speed + next_speed) / 2
        bodies = chain.efforts(before, self._posture, (speed, next_speed), self._period)
        self._nominal = bodies.sum(axis=0) + chain.armature.dot(next_speed - speed) / self._period
        self._nominal += chain.damping.dot(mean) + chain.springs.dot(pose) + chain.spring_force
        joints = np.zeros((3, m, m))
        joints[:, self._diagonals, self._diagonals] = mean, np.tanh(mean / _CREEP), np.ones(m)
        self._terms = np.concatenate((bodies, joints.reshape(-1, m)))
        self._most = np.abs(bodies).sum(axis=0) / 2 + _MOST * self._limit
        self._to_robot = (chain.inertia(before) + self._felt).dot(self._mobility)
        self._to_learner = inverse(self._to_robot)
        self._correct()

    def _correct(self) -> None:
        self._correction = np.minimum(np.maximum(self._corrections.dot(self._terms), -self._most), self._most)
        self._rest = Equilibrium(np.zeros(self.learner.n), self._to_learner.dot(self._correction))

    def state(self, measured: Array) -> Array:
        return self.envelope.deviation(measured, self._reference.now) - self._reference.now

    def command(self, policy: Policy, bounded: bool) -> Array:
        self._asked = self._nominal + self._to_robot.dot(self.learner.command(policy, bounded, self._rest))
        return self._asked

    def effort(self, sent: Array) -> Array:
        return np.asarray(self._to_learner.dot(sent - self._nominal))

    def expects_motion(self) -> bool:
        """Friction and a wrong mass can each hold a joint still against some effort, but not at a speed."""
        reading = np.abs(self.learner.state + self._reference.now)[self.learner.m :]
        return bool((reading > 5 * _CREEP).any() or (np.abs(self._asked - self._nominal) > 1.5 * self._most).any())

    def prepare(self, time: float, sent: Array, learn: bool) -> bool:
        limited = np.abs(sent - self._asked) > _MOST * self._limit
        there = self._rested and np.abs(self.learner.state[: self.learner.m]).max() < _THERE
        if learn and not (there or limited.any()):
            self._learn(sent - self._nominal - self._correction)
        if self._reference.advance(time, self.learner.state + self._reference.now):
            self._feed_forward()
            self._rested = 0
        else:
            self._rested += 1
            if self._rested == 1:  # the last pose's load must not be read as another B
                self.learner.method.shift_load(np.zeros(self.learner.n))
            self._correct()
        self.teaches = self._rested > 1
        return False

    def _learn(self, feedback: Array) -> None:
        """A Kalman filter, slowed so that it cannot outrun the feedback that it learns from."""
        shared, noise = self._covariance.dot(self._terms), self._to_robot.dot(self._noise)
        gain = self._rate * solve(self._terms.T.dot(shared) + noise.dot(noise.T), shared.T)
        # A robot that is held, or switched off, must not wind the corrections up.
        wound_up = (np.abs(self._correction) >= self._most) & (feedback * self._correction > 0)
        self._corrections = self._corrections + np.where(wound_up, 0.0, feedback).dot(gain)
        covariance = self._covariance - shared.dot(gain)
        wander = self._wander * (covariance.diagonal() < self._prior)
        self._covariance = (covariance + covariance.T) / 2 + wander

    def snapshot(self) -> Snapshot:
        return {"motion": {"corrections": self._corrections, "covariance": self._covariance}}

    def restore(self, snapshot: Snapshot) -> None:
        if "motion" in snapshot:
            size = len(self._corrections)
            self._corrections = as_vector("corrections", snapshot["motion"]["corrections"], size)
            self._covariance = as_matrix("covariance", snapshot["motion"]["covariance"], size, size)
