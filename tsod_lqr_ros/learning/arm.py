"""What the learners of arms have in common."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.arrays import Array, Snapshot, as_vector, check_range
from tsod_lqr_ros.learning.bodies.model import RigidBodies
from tsod_lqr_ros.learning.bodies.prior import BodyPrior
from tsod_lqr_ros.learning.learner import AnyPolicy, Learner
from tsod_lqr_ros.learning.offline import OfflineSource
from tsod_lqr_ros.learning.options import LearnerOptions

_HEAVIEST, _FURTHEST = 3.0, 2.0  # of a stated payload: times the arm's own mass, and metres


class Arm(NamedTuple):
    """What is known of an arm beforehand."""

    bodies: RigidBodies
    prior: BodyPrior
    joints: list[str]
    limit: Array  # of each effort
    speed_limit: Array
    period: float


class ArmLearner(Learner):
    """Its belief holds at every pose, so poses and commands are the robot's own, and no deviations.

    It has no one-step predictions for a supervisor to score: it judges each row itself.
    """

    def __init__(
        self, sources: list[OfflineSource], q: ArrayLike, r: ArrayLike, options: LearnerOptions, arm: Arm
    ) -> None:
        super().__init__(sources, q, r, options)
        self.arm = arm

    @property
    def proven(self) -> AnyPolicy:
        return self.policy

    @property
    def gain(self) -> Array:
        return self.policy.gain

    @property
    def model(self) -> Array:
        return self.policy.model

    @property
    def variance(self) -> Array:
        return self.step_size**2

    @property
    def beta(self) -> float:
        return self.exploration

    def proven_snapshot(self) -> Snapshot:
        return self.snapshot()

    def _predict(self, regressor: Array) -> Array:
        return np.asarray(self.model.dot(regressor))

    def _plausible_payload(self, mass: float, centre: ArrayLike) -> tuple[float, Array]:
        """The limits catch grams and millimetres."""
        weight, place = as_vector("The payload's mass", mass, 1)[0], as_vector("The payload's centre", centre, 3)
        check_range("The payload's mass", weight, 0, _HEAVIEST * self.arm.bodies.chain.masses.sum())
        check_range("The distance of the payload's centre", float(np.linalg.norm(place)), 0, _FURTHEST)
        return float(weight), place
