"""Inverse dynamics that is linear in its parameters."""

import ctypes
from importlib.util import find_spec

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.learning.bodies.chain import Chain

PER_BODY = 10
CREEP = 0.02  # rad/s or m/s, over which dry friction turns round
MOST_JOINTS = 64
_UPPER = np.triu_indices(3)

_spec = find_spec("tsod_lqr_ros.learning.bodies._regressor")
if _spec is None or _spec.origin is None:
    raise ImportError("tsod_lqr_ros is not built. Run `colcon build` or `pip install`; both need a C compiler.")
_regressors = ctypes.PyDLL(_spec.origin).regressors
_regressors.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int, ctypes.c_int, ctypes.c_void_p]
_regressors.restype = None


def inertial_parameters(mass: Array | float, centre: Array, inertia: Array) -> Array:
    """(…, 10): the mass, its first moment, and the upper triangle of its inertia about the origin."""
    mass = np.asarray(mass)[..., None]
    offset = (centre * centre).sum(axis=-1)[..., None, None] * np.eye(3) - centre[..., None] * centre[..., None, :]
    about_origin = inertia + mass[..., None] * offset
    return np.concatenate((mass, mass * centre, about_origin[..., _UPPER[0], _UPPER[1]]), axis=-1)


class RigidBodies:
    """τ = Y(q, v, a) θ + τ₀(q, v, a), with Y of shape (n, size) for n coordinates.

    θ holds ten inertial parameters for all that hangs on each joint, about its anchor; ten more for a payload in the
    hand; each coordinate's viscous friction, dry friction, rotor inertia and load; and the drive's lateness in seconds,
    whose column is left zero. τ₀ is what the description says of springs, dampers and rotors, less the gravity that the
    driver may add by itself.
    """

    def __init__(self, chain: Chain, gravity_added: bool = False) -> None:
        joints, n = chain.spread.shape
        if joints > MOST_JOINTS:
            raise TsodError(f"There are {joints} joints; the limit is {MOST_JOINTS}.")
        self.chain = chain
        self.gravity_added = gravity_added
        self.n = n
        self.links = slice(0, PER_BODY * joints)
        self.payload = slice(self.links.stop, self.links.stop + PER_BODY)
        starts = [self.payload.stop + k * n for k in range(5)]
        self.viscous, self.dry, self.rotor, self.load = map(slice, starts, starts[1:])
        self.lateness = self.load.stop
        self.size = self.lateness + 1
        self.lasting = ~np.isin(np.arange(self.size), np.r_[self.payload, self.load])  # from one run to the next
        self.described = self.theta_of(chain.masses)
        hand = self.described[self.links].reshape(-1, PER_BODY)[chain.hand_joint]
        self.hand_centre = hand[1:4] / max(hand[0], 1e-12)  # of mass, from its joint's anchor
        self._weightless = self.theta_of(chain.masses * chain.weightless)
        self._borne = self.described if gravity_added else self._weightless
        self._any_borne = bool(self._borne.any())
        head = [joints, n, chain.hand_joint, CREEP, *chain.gravity]
        tree = chain.parents, chain.slides, chain.spread, chain.rest
        passive = chain.armature, chain.damping, chain.springs, chain.spring_force
        self._packed = np.concatenate([np.ravel(part) for part in (head, *tree, *passive, chain.axes, chain.anchors)])
        self._address = self._packed.ctypes.data
        self._units = np.zeros((n + 1, 3, n))
        self._units[:n, 2] = np.eye(n)

    def theta_of(self, masses: Array) -> Array:
        """Of the description, with its bodies scaled to these masses."""
        chain = self.chain
        shares = masses / chain.masses
        each = inertial_parameters(chain.masses, chain.centres - chain.anchors[chain.carriers], chain.inertias)
        theta = np.zeros(self.size)
        np.add.at(theta[self.links].reshape(-1, PER_BODY), chain.carriers, shares[:, None] * each)
        return theta

    def _columns(self, motions: Array) -> Array:
        motions = np.ascontiguousarray(motions, dtype=float)
        y = np.empty((len(motions), self.n, self.size + 1))
        _regressors(self._address, motions.ctypes.data, len(motions), self.size + 1, y.ctypes.data)
        return y

    def regressor(self, motions: Array) -> Array:
        """[Y τ₀] for each [q; v; a]: from (count, 3, n) to (count, n, size + 1)."""
        y = self._columns(motions)
        if self._any_borne:
            y[..., -1] -= self._columns(motions * [[1.0], [0.0], [0.0]])[..., :-1].dot(self._borne)
        return y

    def efforts(self, motion: Array, theta: Array) -> Array:
        """(n,), for one [q; v; a]."""
        y = self.regressor(motion[None])[0]
        return np.asarray(y[:, :-1].dot(theta) + y[:, -1])

    def holding(self, pose: Array, theta: Array) -> Array:
        return self.efforts(np.outer([1.0, 0.0, 0.0], pose), theta)

    def inertia_regressor(self, pose: Array) -> Array:
        """(n, n, size + 1): the mass matrix is this times [θ; 1]."""
        self._units[:, 0] = pose
        y = self._columns(self._units)
        return np.asarray(y[:-1] - y[-1])

    def inertia(self, pose: Array, theta: Array) -> Array:
        return np.asarray(self.inertia_regressor(pose).dot(np.append(theta, 1.0)))

    def bears_weight(self) -> bool:
        """Whether gravity pulls on any joint, at its pose or near it."""
        poses = np.array([np.outer([1.0, 0.0, 0.0], self.chain.pose + away) for away in (0.0, 0.3)])
        return bool(np.abs(self._columns(poses)[..., :-1].dot(self.described - self._weightless)).max() > 1e-6)
