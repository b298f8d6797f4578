"""How an arm may differ from its description, before it has moved."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.bodies.model import RigidBodies, inertial_parameters

_GAP = 0.25  # the share by which a link's mass and its inertia may be off; its centre by half of that
_UNLISTED = 0.003  # of the arm's mass, that any joint may carry unlisted
# Shares of a joint's effort limit that a maker's description leaves out: for each rad/s, at any speed, for each rad/s².
_VISCOUS, _DRY, _ROTOR = 0.033, 0.03, 0.006
_MOST_DRY = 0.06  # of that limit; a description that says more has probably made it up
_LOAD = 0.003
_PAYLOAD_MASS, _PAYLOAD_LEVER = 0.25, 0.1  # of the arm's mass, and of its length
_LEAST_DOUBT_OF_LATENESS = 0.003  # seconds
_SHORTEST = 0.1  # metres
_DRAWS = 400


class BodyPrior(NamedTuple):
    mean: Array  # θ
    covariance: Array  # over the robots that could be built from the description
    payload: Array  # (10, 10): the covariance of the change when something is gripped or let go


def prior_of_bodies(bodies: RigidBodies, limit: Array, period: float, delay_steps: int) -> BodyPrior:
    """`limit` is each joint's largest effort, which is all that tells of its gearbox."""
    chain, rng = bodies.chain, np.random.default_rng(0)
    centres = chain.centres - chain.anchors[chain.carriers]
    sizes = np.sqrt((centres**2).sum(axis=1) + np.trace(chain.inertias, axis1=1, axis2=2) / 3 / chain.masses)
    total = chain.masses.sum()
    # Not from the inertias, which many a description has made up.
    length = np.linalg.norm(np.vstack((np.diff(chain.anchors, axis=0), 2 * centres[-1])), axis=1).sum()
    length = max(length, _SHORTEST)

    def second_moment(mass: Array | float, centre: Array, spread: float, inertia: Array, less: Array | float) -> Array:
        moved = centre + spread * rng.standard_normal((_DRAWS, 3))
        errors = inertial_parameters(mass * np.ones(_DRAWS), moved, inertia) - less
        return np.asarray(errors.T @ errors / _DRAWS)

    lump = (_PAYLOAD_LEVER * length / 2) ** 2 * np.eye(3)
    unlisted = second_moment(_UNLISTED * total, np.zeros(3), _PAYLOAD_LEVER * length / 4, 0 * lump, 0.0)
    links = np.tile(unlisted, (len(chain.parents), 1, 1))
    for carrier, mass, centre, inertia, size in zip(
        chain.carriers, chain.masses, centres, chain.inertias, sizes, strict=True
    ):
        heavier, wider = np.exp(_GAP * rng.standard_normal((2, _DRAWS)))
        drawn = inertia * (heavier * wider)[:, None, None]
        links[carrier] += second_moment(
            mass * heavier, centre, _GAP / 2 * size, drawn, inertial_parameters(mass, centre, inertia)
        )
    mass = _PAYLOAD_MASS * total
    payload = second_moment(mass, bodies.hand_centre, _PAYLOAD_LEVER * length, mass * lump, 0.0)
    joints = np.outer([_VISCOUS, _DRY, _ROTOR, _LOAD], limit)
    joints[0] += chain.damping.diagonal()
    joints[2] += _GAP * chain.armature.diagonal()
    deviations = np.append(joints, max(1.5 * period, _LEAST_DOUBT_OF_LATENESS))
    mean = bodies.described.copy()
    mean[bodies.dry] = np.clip(chain.friction, 0, _MOST_DRY * limit)
    mean[bodies.lateness] = delay_steps * period
    return BodyPrior(mean, block_diag(*links, 0 * payload, np.diag(deviations**2)), payload)
