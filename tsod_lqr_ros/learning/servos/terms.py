"""What a servo's command must lead its joint by, as a sum of terms of the motion."""

from dataclasses import replace

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.bodies.model import PER_BODY, RigidBodies
from tsod_lqr_ros.learning.bodies.prior import BodyPrior

SPEED, ACCELERATION, FRICTION, CONSTANT, DELAY, EFFORT = range(6)
PAYLOAD = slice(6, 10)  # its mass and its first moment
_GAP = 0.25  # the share by which a link's mass may be off
_SLIDE = 0.1  # metres that count as much as a radian
# The deviation of the lead: for a unit speed, a unit acceleration, friction, none of those, its own unit rate, and a
# usual effort.
_DOUBT = {"position": (0.16, 0.01, 0.025, 0.005, 0.05, 0.04), "velocity": (0.03, 0.1, 0.01, 0.01, 0.05, 0.02)}
_DRAWS, _REACH, _BRISK = 64, 0.7, 3.0  # of the motions that tell a usual effort: how many, rad, and rad/s²


class LeadTerms:
    """u − q = φ(q, v, a) · w for each joint that takes positions, and u − v = φ · w for each that takes velocities.

    A servo is a spring and a damper, so its lead is its effort over its stiffness, plus a time's worth of its speed.
    φ is (n, count): the speed, the acceleration, the direction, a constant, the described effort, the effort of a
    payload, and that of each link. It is a mix of the columns of the rigid bodies' regressor Y.
    """

    def __init__(self, described: RigidBodies, prior: BodyPrior, interface: str) -> None:
        chain, n = described.chain, described.n
        none = np.zeros((n, n))
        # The description's springs, dampers and rotors are no part of a lead, or have terms of their own.
        bodies = RigidBodies(
            replace(chain, armature=none, damping=none, springs=none, spring_force=none[0], weightless=0.0)
        )
        self.bodies = bodies
        self.takes_velocities = interface == "velocity"
        self.unit: Array = np.where(np.abs(chain.spread).T.dot(1 - chain.slides) > 0, 1.0, _SLIDE)
        links = np.kron(np.eye(len(chain.parents)), np.ones(PER_BODY)) * bodies.described[bodies.links]
        self.count = PAYLOAD.stop + len(links)
        self.lasting = ~np.isin(np.arange(self.count), np.r_[PAYLOAD, CONSTANT])  # from one run to the next
        self._mix = np.zeros((bodies.size, self.count))
        for term, columns in enumerate((bodies.viscous, bodies.rotor, bodies.dry, bodies.load, bodies.lateness)):
            self._mix[columns, term] = 1
        self._mix[:, EFFORT] = bodies.described
        self._mix[bodies.payload, PAYLOAD] = np.eye(PER_BODY, 4)
        self._mix[bodies.links, PAYLOAD.stop :] = links.T
        rng = np.random.default_rng(0)
        motions = rng.standard_normal((_DRAWS, 3, n)) * np.outer([_REACH, 0, _BRISK], self.unit)
        motions[:, 0] += chain.pose
        self._usual = self.of_regressor(bodies.regressor(motions)[..., :-1])
        self._usual[..., :EFFORT] = 0
        self.deviations = self._deviations(prior, _DOUBT[interface])  # (n, count), of w

    def _deviations(self, prior: BodyPrior, doubt: tuple[float, ...]) -> Array:
        shares = np.full(self.count, _GAP)
        shares[EFFORT] = 1
        shares[PAYLOAD] = prior.payload.diagonal()[:4] ** 0.5
        effort = np.sqrt(((self._usual * shares) ** 2).sum(axis=2).mean(axis=0)) + 1e-12
        deviations = np.outer(doubt[EFFORT] * self.unit / effort, shares)
        deviations[:, :EFFORT] = doubt[:EFFORT]
        deviations[:, [FRICTION, CONSTANT]] *= self.unit[:, None]
        return deviations

    def of_regressor(self, y: Array) -> Array:
        return np.asarray(y.dot(self._mix))

    def of_motion(self, motion: Array) -> Array:
        """φ, for one [q; v; a]."""
        return self.of_regressor(self.bodies.regressor(motion[None])[0, :, :-1])

    def for_the_command(self, w: Array) -> Array:
        """A delay shows in the rows as a share of the lead's own rate. For a smooth motion that is one of q″."""
        w = w.copy()
        w[:, ACCELERATION] += w[:, DELAY] * (w[:, SPEED] + self.takes_velocities)
        return w

    def softness(self, w: Array) -> Array:
        """How far each servo gives way under a usual effort."""
        return np.asarray(np.sqrt(((self._usual * w).sum(axis=2) ** 2).mean(axis=0)))
