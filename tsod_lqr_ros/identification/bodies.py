"""An arm's recordings, through the same estimator that runs on the robot."""

from collections.abc import Sequence

import numpy as np

from tsod_lqr_ros.arrays import Mask
from tsod_lqr_ros.identification.align import Transitions
from tsod_lqr_ros.learning.bodies.estimator import BodyEstimator
from tsod_lqr_ros.learning.bodies.learner import Arm
from tsod_lqr_ros.learning.bodies.prior import BodyPrior

WIDE = 0.1  # rad or m, as a standard deviation
_GAP = 0.5  # of the prior's variance, by which the robot may differ from whatever made a recording


def moves_widely(log: Transitions, joints: int) -> bool:
    """Near one pose, as `record` keeps it, a recording tells nothing that the description does not."""
    return bool(len(log.time) and log.state[:, :joints].std(axis=0).max() > WIDE)


def estimate(arm: Arm, log: Transitions, angles: Mask | None) -> BodyEstimator:
    """`angles` marks the states that wrap."""
    estimator, joints = BodyEstimator(arm.bodies, arm.prior, arm.limit, arm.period), len(arm.joints)
    poses = log.state[:, :joints]
    if angles is not None:
        poses = np.where(angles[:joints], np.unwrap(poses, axis=0), poses)
    for time, pose, effort, follows in zip(log.time.tolist(), poses, log.command, log.follows, strict=True):
        if not follows:
            estimator.regression.restart()
        estimator.regression.see(time, pose)
        estimator.regression.act(time, effort)
        estimator.update()
    return estimator


def seeded(arm: Arm, logs: Sequence[Transitions], angles: Mask | None) -> Arm:
    """With the offline data's rows in its prior. The first log is trusted most, so it has the last word."""
    described, lasting = arm.prior, arm.bodies.lasting
    for log in reversed(logs):
        belief = estimate(arm, log, angles).belief
        mean = np.where(lasting, belief.mean, described.mean)
        covariance = belief.covariance * np.outer(lasting, lasting) + _GAP * described.covariance
        arm = arm._replace(prior=BodyPrior(mean, covariance, described.payload))
    return arm
