"""The safe law of an arm: the effort that has held it, with a soft spring and a damper."""

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.safety.average import Average
from tsod_lqr_ros.control.safety.law import SafeLaw
from tsod_lqr_ros.learning.bodies.learner import BodyLearner
from tsod_lqr_ros.lqr.lapack import inverse

_SOFTER = 3.0  # than the feedback's bandwidth
_AVERAGING = 0.1  # seconds


class Hold:
    """u = g(q₀) − M (ω² (q − q₀) + 2 ω v), with the believed mass matrix M.

    At rest, g is the mean of what was sent. In motion the feedback also works against inertia, friction or an
    obstacle, so g is the believed weight, plus what that lacked at the last rest.
    """

    def __init__(self, learner: BodyLearner) -> None:
        self._learner = learner
        self._at_rest: Average | None = None
        self._lacking: Array = np.zeros(learner.m)

    def note(self, resting: bool, sent: Array) -> None:
        learner = self._learner
        if resting:
            self._at_rest = self._at_rest or Average(self._believed(learner.law.pose))
            self._at_rest.add(sent, learner.arm.period / _AVERAGING)
        elif self._at_rest is not None:
            self._lacking = (self._at_rest.value - self._believed(learner.law.pose) + self._lacking) * (
                not learner.learning
            )
            self._at_rest = None

    def _believed(self, pose: Array) -> Array:
        return self._learner.arm.bodies.holding(pose, self._learner.policy.theta) + self._lacking

    def law(self, pose: Array) -> SafeLaw:
        policy, m = self._learner.policy, len(pose)
        holding = self._believed(pose) if self._at_rest is None else self._at_rest.value.copy()
        pace = self._learner.arm.bodies.chain.bandwidth * self._learner.stiffness.min() / _SOFTER
        # With no readings, the braking impulse is all in this model, so a damper must not pass for inertia.
        inertia, period = policy.inertia, self._learner.arm.period
        damping = self._learner.arm.bodies.chain.damping
        gain = np.hstack((-(pace**2) * inertia - pace / _SOFTER * damping, -2 * pace * inertia))
        speeds = inverse(inertia + period * damping).dot(np.hstack((0 * inertia, inertia, period * np.eye(m))))
        model = np.vstack((np.eye(m, 3 * m) + period / 2 * (np.eye(m, 3 * m, m) + speeds), speeds))
        rest = np.concatenate((pose, np.zeros(m)))
        return SafeLaw(holding, rest, gain, model, np.repeat([1.0, 0.0], m), np.full(2, -1.0))
