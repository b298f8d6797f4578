"""The safe law of an arm: the effort that has held it, with a soft spring and a damper that need no learnt gain."""

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.motion.chain import Chain, Posture
from tsod_lqr_ros.control.safety.law import SafeLaw
from tsod_lqr_ros.lqr.lapack import inverse

_SOFTER = 3.0  # than the feedback's bandwidth
# Seconds, of each of three low-passes in a row. With one, the jerk that answers a false reading would pass for a load.
_AVERAGING = 0.1
_UNLEARNT = 0.5  # of the weight
_LIGHTEST = 0.3  # of a body's mass


class Hold:
    """u = g(q) + load − M (ω² (q − q₀) + 2 ω v), where `load` is what the model's own g(q) lacks, for each joint.

    At rest the load is simply the mean of what was sent. In motion the feedback also works against inertia, friction or
    an obstacle, so it counts only as far as weight could explain it.
    """

    def __init__(self, chain: Chain, period: float) -> None:
        self._chain = chain
        self._period = period
        self._resting = False
        self._stages = np.zeros((3, len(chain.pose)))

    @property
    def load(self) -> Array:
        """As of the last rest."""
        return np.asarray(self._stages[-1])

    def start_from(self, load: Array) -> None:
        self._stages[:] = load

    def note(self, resting: bool, unlearnt: Array, sent: Array) -> None:
        """`sent` is what a tick has sent beyond the model's own, and `unlearnt` the part of it that lasts."""
        if resting and not self._resting:
            self.start_from(unlearnt)
        elif resting:
            self._stages += min(self._period / _AVERAGING, 1.0) * (np.vstack((sent, self._stages[:-1])) - self._stages)
        self._resting = resting

    def law(self, pose: Array, posture: Posture, shares: Array, unlearnt: Array, added: Array | float) -> SafeLaw:
        """`shares` are the bodies' masses over the model's, and `added` is what the driver adds to each command."""
        chain, period, m = self._chain, self._period, len(pose)
        weights = chain.efforts(posture, posture, (np.zeros(m), np.zeros(m)), 1.0)
        shares = np.maximum(shares, _LIGHTEST)
        most = _UNLEARNT * shares.dot(np.abs(weights)) + np.abs(self.load)
        load = self.load if self._resting else np.clip(unlearnt, -most, most)
        holding = shares.dot(weights) + chain.springs.dot(pose) + chain.spring_force + load - added
        # A load is taken to be in the hand, and has to be braked too.
        doubt = (_UNLEARNT * _LIGHTEST * weights.sum(axis=0)) ** 2
        shares[-1] += max(weights[-1].dot(load), 0.0) / (weights[-1].dot(weights[-1]) + doubt.sum() + 1e-300)
        inertia = chain.inertia(Posture(posture.motions, posture.momenta * shares[:, None, None]))
        pace = chain.bandwidth / _SOFTER
        pushes = np.kron([[period**2 / 2], [period]], inverse(inertia))
        model = np.hstack((np.kron([[1, period], [0, 1]], np.eye(m)), pushes))
        gain = np.hstack((-(pace**2) * inertia, -2 * pace * inertia))
        rest = np.concatenate((pose, np.zeros(m)))
        return SafeLaw(holding, rest, gain, model, np.repeat([1.0, 0.0], m), np.full(2, -1.0))
