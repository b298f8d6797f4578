"""The controller's prior, for a robot that may have passive joints, a payload and efforts of uncertain scale.

θ is followed by the logarithm of a factor on each joint's efforts.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.calibration.logs import Run
from tsod_lqr_ros.calibration.robot import Robot
from tsod_lqr_ros.learning.bodies.gaussian import root_of
from tsod_lqr_ros.learning.bodies.model import inertial_parameters
from tsod_lqr_ros.learning.bodies.prior import prior_of_bodies

_LATENESS = 0.02  # seconds; a logger's filters add to the drive's
_SCALE = 0.3  # the share by which a motor's constant may be off
_WEIGHED = 0.005  # the share by which a stated mass may be off
_MADE_UP = 100.0  # times what a joint bears, beyond which its limit says nothing of its gearbox
_POSES = 200


class Prior:
    """`limit` is the effort by which each joint's gearbox and noise are judged. `stated` is the loaded runs' mass."""

    def __init__(self, robot: Robot, runs: Sequence[Run], stated: float = 0.0) -> None:
        bodies, weights = robot.bodies, robot.weights()
        peak = np.max([np.quantile(np.abs(run.efforts), 0.99, axis=0) for run in runs], axis=0)
        self.driven = np.any([run.efforts.any(axis=0) for run in runs], axis=0)
        borne = np.maximum(peak, weights)
        limit = np.where(np.isfinite(robot.limit), np.clip(robot.limit, peak, _MADE_UP * borne), 3 * borne)
        self.limit = np.where(self.driven, limit, weights)
        self._bodies = bodies
        self.of_bodies = prior_of_bodies(bodies, self.limit, 0.0, 0)
        covariance = block_diag(self.of_bodies.covariance, bool(stated) * np.diag(_SCALE**2 * self.driven))
        variances = np.einsum("ii->i", covariance)
        variances[bodies.dry] += robot.described[bodies.dry] ** 2
        variances[bodies.rotor] *= self.driven & (not robot.torque_sensors)
        variances[bodies.load] *= self.driven
        variances[bodies.lateness] = _LATENESS**2 * self.driven.any()
        covariance[bodies.payload, bodies.payload] = self.of_bodies.payload
        self.mean = np.append(robot.described, np.zeros(bodies.n))
        if stated:
            usual = self.of_bodies.payload
            self.mean[bodies.payload] = inertial_parameters(stated, bodies.hand_centre, np.zeros((3, 3)))
            unknown = (usual - np.outer(usual[0], usual[0]) / usual[0, 0]) * stated**2 / usual[0, 0]
            covariance[bodies.payload, bodies.payload] = unknown
            variances[bodies.payload.start] = (_WEIGHED * stated) ** 2
        if not self.driven.any():
            covariance = self._with_its_size_kept(covariance, np.concatenate([run.poses for run in runs]))
        self.covariance = covariance

    def root(self, links: bool = True, payload: bool = True) -> Array:
        """Of the covariance, if the links may be off, and if there may be a payload."""
        free = np.ones(len(self.mean))
        free[self._bodies.links] = links
        free[self._bodies.payload] = payload
        return root_of(self.covariance * np.outer(free, free))

    def _with_its_size_kept(self, covariance: Array, poses: Array) -> Array:
        """With no efforts, a robot of no mass would fit best. So its weight is kept, or else its inertia."""
        bodies = self._bodies
        motions = np.zeros((_POSES, 3, bodies.n))
        motions[:, 0] = poses[np.linspace(0, len(poses) - 1, _POSES).astype(int)]
        motions[:, 2] = not bodies.bears_weight()
        y = bodies.regressor(motions)[..., bodies.links].reshape(_POSES * bodies.n, -1)
        size = np.zeros(len(covariance))
        size[bodies.links] = y.T @ y @ bodies.described[bodies.links]
        shared = covariance @ size
        return np.asarray(covariance - (1 - 1e-9) * np.outer(shared, shared) / (size @ shared))
