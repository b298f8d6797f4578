"""From a belief to a policy: the LQR gain of a sample that is physically valid."""

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.bodies.belief import Belief
from tsod_lqr_ros.learning.bodies.law import BodyPolicy
from tsod_lqr_ros.learning.bodies.model import RigidBodies, inertial_parameters
from tsod_lqr_ros.lqr.lapack import cholesky, inverse
from tsod_lqr_ros.lqr.riccati import solve_lqr

_LIGHTEST = 0.5  # of the description's inertia, in any direction
_MOST_LOAD = 0.3  # of a joint's limit; more is a hand or an obstacle, and would throw the arm when that lets go
_MOST_PHASE = 0.45  # the bandwidth times the drive's lateness


class Design:
    """The error of computed torque obeys M(r) e″ = u, so K = M Kₐ with the gain Kₐ of a double integrator.

    The file's R is meant for the description at its pose, whose mass matrix is M₀. So accelerations cost Rₐ = M₀ᵀ R M₀,
    and K is the LQR gain of any model at that cost.
    """

    def __init__(self, bodies: RigidBodies, limit: Array, q: Array, r: Array, period: float) -> None:
        chain, n = bodies.chain, bodies.n
        self._bodies = bodies
        self._most_load = _MOST_LOAD * limit
        self._a = np.kron([[1, period], [0, 1]], np.eye(n))
        self._b = np.kron([[period**2 / 2], [period]], np.eye(n))
        self._felt = chain.damping / chain.bandwidth  # a damper acts like this much inertia
        inertia = bodies.inertia(chain.pose, bodies.described) + self._felt
        self._rates = solve_lqr(self._a, self._b, q, inertia.T @ r @ inertia).gain
        self.bandwidth = np.sqrt(np.abs(self._rates.diagonal()))  # of each joint, as the file asks it

    def stiffness(self, belief: Belief, allowed: Array) -> Array:
        """Each joint's share of that bandwidth, as far as the drive's lateness allows."""
        return np.asarray(
            np.minimum(allowed, _MOST_PHASE / (self.bandwidth * belief.mean[self._bodies.lateness] + 1e-9))
        )

    def policy(self, belief: Belief, away: Array, pose: Array, stiffness: Array) -> BodyPolicy:
        """The sample lies `away` from the mean."""
        bodies = self._bodies
        deviations = np.sqrt(np.abs(belief.covariance.diagonal()))
        theta = belief.mean.copy()
        theta[bodies.dry] = 0
        theta[bodies.load] = np.clip(theta[bodies.load], -self._most_load, self._most_load)
        sample = belief.mean + away
        # Too much inertia makes a wrist ring, and too little only softens it. So a payload counts as compact.
        mass = max(sample[bodies.payload.start] - deviations[bodies.payload.start], 0.0)
        sample[bodies.payload] = inertial_parameters(mass, bodies.hand_centre, np.zeros((3, 3)))
        masses = self._valid_inertia(sample, deviations[bodies.rotor], pose)
        inertia = masses + self._felt
        # Scaled on both sides, the stiffness and the damping stay symmetric, however the joints differ.
        springs, dampers = (np.outer(share, share) * inertia for share in (stiffness, np.sqrt(stiffness)))
        on_errors, on_rates = np.hsplit(self._rates, 2)
        gain = np.hstack((springs.dot(on_errors), dampers.dot(on_rates)))
        mobility = inverse(inertia)
        rates = np.hstack((stiffness[:, None] ** 2 * on_errors, stiffness[:, None] * on_rates))
        friction = np.maximum(belief.mean[bodies.dry], 0.0)
        model = np.hstack((self._a, self._b.dot(mobility)))
        lateness = float(belief.mean[bodies.lateness])
        return BodyPolicy(theta, friction, deviations[bodies.dry], lateness, masses, rates, gain, model)

    def _valid_inertia(self, theta: Array, rotor_std: Array, pose: Array) -> Array:
        """Most samples have some negative rotor. So a rotor counts only as far as it is sure, and no direction is much
        lighter than the description has it."""
        bodies = self._bodies
        columns = bodies.inertia_regressor(pose)
        rotors = np.diag(np.maximum(theta[bodies.rotor] - rotor_std, 0.0)) + columns[..., -1]
        inertial = slice(bodies.payload.stop)
        root = cholesky(columns[..., inertial].dot(bodies.described[inertial]) + rotors)
        whiten = inverse(root)
        values, vectors = np.linalg.eigh(whiten.dot(columns[..., inertial].dot(theta[inertial]) + rotors).dot(whiten.T))
        axes = root.dot(vectors)
        return np.asarray((axes * np.maximum(values, _LIGHTEST)).dot(axes.T))
