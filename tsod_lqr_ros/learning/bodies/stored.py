"""The belief about the rigid bodies in a checkpoint."""

import numpy as np

from tsod_lqr_ros.arrays import Array, Snapshot, as_matrix, as_vector, check_range
from tsod_lqr_ros.learning.bodies.belief import Belief
from tsod_lqr_ros.learning.bodies.model import RigidBodies
from tsod_lqr_ros.learning.bodies.regression import MOST_LATENESS


def snapshot_of(belief: Belief, stiffness: Array) -> Snapshot:
    parts = {"mean": belief.mean, "covariance": belief.covariance, "noise": belief.noise, "stiffness": stiffness}
    return {"bodies": {name: part.copy() for name, part in parts.items()}}


def belief_of(snapshot: Snapshot, bodies: RigidBodies, first: Belief) -> tuple[Belief, Array]:
    """Also each joint's stiffness. The payload and the loads may be others by now, so they start as in `first`."""
    if "bodies" not in snapshot:
        return _from_corrections(snapshot, bodies, first), np.ones(bodies.n)
    stored, size = snapshot["bodies"], bodies.size
    mean, covariance = (
        as_vector("mean", stored["mean"], size),
        as_matrix("covariance", stored["covariance"], size, size),
    )
    noise, stiffness = (as_vector(name, stored[name], bodies.n) for name in ("noise", "stiffness"))
    check_range("lateness", mean[bodies.lateness], 0, MOST_LATENESS)
    check_range("variance", covariance.diagonal().min(), -1e-12, np.inf)
    check_range("noise", noise.min(), 1e-300, np.inf)
    check_range("stiffness", stiffness.min(), 1e-3, 1)
    kept = bodies.lasting
    covariance = covariance * np.outer(kept, kept) + first.covariance * np.outer(~kept, ~kept)
    return first._replace(mean=np.where(kept, mean, first.mean), covariance=covariance, noise=noise), np.minimum(
        stiffness, 1
    )


def _from_corrections(snapshot: Snapshot, bodies: RigidBodies, first: Belief) -> Belief:
    """Earlier releases learnt a share of each body's mass, and each joint's viscous and dry friction."""
    if "motion" not in snapshot:
        return first
    masses = bodies.chain.masses
    corrections = as_vector("corrections", snapshot["motion"]["corrections"], len(masses) + 2 * bodies.n)
    shares, viscous, dry = np.split(corrections, [len(masses), len(masses) + bodies.n])
    mean = first.mean.copy()
    mean[bodies.links] = bodies.theta_of(masses * (1 + shares))[bodies.links]
    mean[bodies.viscous], mean[bodies.dry] = viscous, dry
    return first._replace(mean=mean)
