"""An arm's recordings, through the same estimator that runs on the robot."""

from collections.abc import Sequence

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.identification.align import Transitions
from tsod_lqr_ros.learning.arm import Arm
from tsod_lqr_ros.learning.bodies.estimator import BodyEstimator
from tsod_lqr_ros.learning.bodies.prior import BodyPrior
from tsod_lqr_ros.learning.servos.belief import LeadEstimator
from tsod_lqr_ros.learning.servos.terms import LeadTerms

WIDE = 0.1  # rad or m, as a standard deviation
_GAP = 0.5  # of the prior's variance, by which the robot may differ from whatever made a recording


def moves_widely(log: Transitions, joints: int) -> bool:
    """Near one pose, as `record` keeps it, a recording tells nothing that the description does not."""
    return bool(len(log.time) and log.state[:, :joints].std(axis=0).max() > WIDE)


def _poses_of(log: Transitions, angles: Mask | None) -> Array:
    """`angles` marks the states that wrap."""
    poses = log.state[:, : log.command.shape[1]]
    return poses if angles is None else np.where(angles[: poses.shape[1]], np.unwrap(poses, axis=0), poses)


def estimate(arm: Arm, log: Transitions, angles: Mask | None) -> BodyEstimator:
    estimator = BodyEstimator(arm.bodies, arm.prior, arm.limit, arm.period)
    poses = _poses_of(log, angles)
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


def seeded_leads(arm: Arm, interface: str, logs: Sequence[Transitions], angles: Mask | None) -> LeadEstimator:
    """The same for an arm on servos."""
    estimator = LeadEstimator(LeadTerms(arm.bodies, arm.prior, interface), arm.period)
    first, lasting = estimator.first, estimator.terms.lasting
    for log in reversed(logs):
        poses = _poses_of(log, angles if interface == "velocity" else None)
        for time, pose, command, follows in zip(log.time.tolist(), poses, log.command, log.follows, strict=True):
            if not follows:
                estimator.restart()
            estimator.regression.see(time, pose)
            estimator.act(time, pose, command)
            estimator.watch()
        belief = estimator.belief
        covariance = belief.covariance * np.outer(lasting, lasting) + _GAP * first.covariance
        estimator.start_from(first._replace(mean=belief.mean * lasting, covariance=covariance))
    return estimator
