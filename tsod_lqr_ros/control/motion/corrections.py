"""What an arm needs beyond its model: a share of each body's mass, and each joint's viscous and dry friction."""

import numpy as np

from tsod_lqr_ros.arrays import Array, Snapshot, as_matrix, as_vector
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.motion.chain import Chain, Posture
from tsod_lqr_ros.learning.learner import Learner

CREEP = 0.02  # rad/s or m/s, below which dry friction has no clear direction
_MASS_DOUBT, _SHARED_DOUBT = 0.25, 0.15  # of each body's mass, and of all alike
_FRICTION_DOUBT = 0.02  # of a joint's limit, or of its effort for an error of 1 rad if that is less
_NOISE = 0.02  # likewise


class Corrections:
    """The efforts are the model's own plus `values` · terms. `values` are in the order of this module's title."""

    def __init__(self, chain: Chain, learner: Learner, envelope: Envelope) -> None:
        self._chain, bodies = chain, len(chain.masses)
        self.stiffness = np.abs(learner.policy.gain[:, : learner.m].diagonal())
        self.limit = np.minimum(np.maximum(envelope.command_max, -envelope.command_min), 1e3 * self.stiffness)
        scale = np.minimum(self.limit, self.stiffness)
        self.prior = np.diag(np.concatenate((np.full(bodies, _MASS_DOUBT), np.tile(_FRICTION_DOUBT * scale, 2))) ** 2)
        self.prior[:bodies, :bodies] += _SHARED_DOUBT**2
        self.noise = (_NOISE * scale) ** 2  # the variance of what they cannot explain
        self.values: Array = np.zeros(len(self.prior))
        self.covariance = self.prior

    def step(
        self, postures: tuple[Posture, Posture], speeds: tuple[Array, Array], pose: Array, seconds: float
    ) -> tuple[Array, Array]:
        """The model's own efforts for a step that ends at `pose`, and the terms, of which the bodies' come first."""
        chain, mean = self._chain, (speeds[0] + speeds[1]) / 2
        bodies = chain.efforts(*postures, speeds, seconds)
        own = bodies.sum(axis=0) + chain.armature.dot(speeds[1] - speeds[0]) / seconds
        own += chain.damping.dot(mean) + chain.springs.dot(pose) + chain.spring_force
        return own, np.concatenate((bodies, np.diag(mean), np.diag(np.tanh(mean / CREEP))))

    def snapshot(self) -> Snapshot:
        return {"motion": {"corrections": self.values, "covariance": self.covariance}}

    def restore(self, snapshot: Snapshot) -> None:
        if "motion" in snapshot:
            size = len(self.values)
            self.values = as_vector("corrections", snapshot["motion"]["corrections"], size)
            self.covariance = as_matrix("covariance", snapshot["motion"]["covariance"], size, size)
