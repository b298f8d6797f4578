"""The rigid bodies of a robot that has passive joints, its limits, and the scales that follow from them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from tsod_lqr_ros.arrays import Array, Indices
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.learning.bodies.chain import Chain
from tsod_lqr_ros.learning.bodies.model import RigidBodies

_NUDGE = 1e-6
_CREEP = 0.1  # of a joint's usual speed, over which a plan's dry friction turns round
_BRAKES = 0.5  # of a motor's effort, which can be counted on although the robot is heavier than described
_UNCOUPLED = 1e-4  # rad of the passive joints for each rad or m of a driven one
_CLEAR = 0.02  # rad or m from a joint's end
_REACTION = 3.0  # periods until a motor brakes


class Limits(NamedTuple):
    """Each is infinite where there is none."""

    low: Array  # (n,): the joints' ends
    high: Array
    speed: Array  # (n,)
    effort: Array  # (m,), either way

    def why_not_between(self, rest: Array, upright: Array, joints: Sequence[str]) -> str:
        """Why the robot has no room to hang and to stand, or nothing."""
        outside = (np.minimum(rest, upright) < self.low + _CLEAR) | (np.maximum(rest, upright) > self.high - _CLEAR)
        joint = int(outside.argmax())
        words = f"the range of {joints[joint]}, from {self.low[joint]:g} to {self.high[joint]:g}, leaves it no room"
        return f"{words} to hang at {rest[joint]:.3g} and stand at {upright[joint]:.3g}" * bool(outside.any())


class SwingModel:
    """Y(q, v, a) θ = S u, where S puts the m efforts at the `driven` of the n joints, and zero at the others.

    A motion is [q; v; a], of shape (3, n). The robot hangs at `rest`, and is to stand at `chain.pose`. All tuning is in
    three scales: the `frequency` of its slowest swing in rad/s, each joint's `size` of motion, and its `strength`,
    which is the effort for such a motion at that frequency.
    """

    def __init__(self, chain: Chain, driven: Indices, rest: Array, limits: Limits, period: float) -> None:
        self.bodies = bodies = RigidBodies(chain)
        self.driven = driven
        self.passive = passive = np.setdiff1d(np.arange(bodies.n), driven)
        self.rest = rest
        self.limits = limits
        self.period = period
        self.described = bodies.described.copy()
        self.described[bodies.dry] = chain.friction
        self.slides = np.abs(chain.spread).T.dot(chain.slides) > 0
        self.endless = ~self.slides & np.isinf(limits.low) & np.isinf(limits.high)
        stiffness, _, inertia = self.slopes(at_rest(rest), self.described)[:, 0]
        pulled = np.abs(stiffness.diagonal()) / inertia.diagonal()
        self.revolves = self.endless & (pulled > 1e-4 * pulled.max())  # a fall may leave it whole turns away
        own = np.ix_(passive, passive)
        squares = eigh(stiffness[own], inertia[own], eigvals_only=True)
        if squares[-1] < 1e-6:
            raise TsodError("Nothing pulls the passive joints back to where they rest, so they cannot be swung.")
        self.frequency = float(squares[squares > 1e-4 * squares[-1]][0]) ** 0.5
        coupling = np.abs(np.linalg.solve(inertia[own], inertia[passive])).max(axis=0)
        size = np.where(coupling > _UNCOUPLED, 1 / np.maximum(coupling, _UNCOUPLED), 1.0)
        room = np.minimum(limits.high - chain.pose, chain.pose - limits.low)
        self.size = np.minimum(np.where(self.slides, size, np.maximum(size, 1.0)), room / 2)
        self.strength = inertia.diagonal() * self.size * self.frequency**2
        # Many a description gives a limit that is made up.
        self.effort = np.minimum(limits.effort, 4 * self.strength[driven])
        self.braking = np.full(bodies.n, np.inf)
        self.braking[driven] = _BRAKES * self.effort / inertia.diagonal()[driven]

    @property
    def cycle(self) -> float:
        """Seconds of one small swing."""
        return 2 * np.pi / self.frequency

    def efforts(self, motions: Array, theta: Array) -> Array:
        """From (count, 3, n) to (count, n)."""
        y = self.bodies.regressor(motions)
        return np.asarray(y[..., :-1] @ theta + y[..., -1])

    def _without_dry_friction(self, theta: Array) -> Array:
        theta = theta.copy()
        theta[self.bodies.dry] = 0
        return theta

    def smooth_efforts(self, motions: Array, theta: Array) -> Array:
        """With dry friction that turns round gently, so that a plan has slopes."""
        friction = theta[self.bodies.dry] * np.tanh(motions[:, 1] / (_CREEP * self.size * self.frequency))
        return np.asarray(self.efforts(motions, self._without_dry_friction(theta)) + friction)

    def slopes(self, motions: Array, theta: Array) -> Array:
        """The stiffness, damping and mass matrices along a motion, without dry friction: (3, count, n, n)."""
        count, _, n = motions.shape
        efforts = self.efforts(nudged(motions), self._without_dry_friction(theta))
        return differenced(efforts, n).reshape(count, n, 3, n).transpose(2, 0, 1, 3)

    def equilibrium(self, pose: Array, theta: Array) -> Array:
        """The pose nearby in which the passive joints need no effort."""
        pose = pose.copy()
        passive = self.passive
        for _ in range(3):
            stiffness = self.slopes(at_rest(pose), theta)[0, 0][np.ix_(passive, passive)]
            pose[passive] -= np.linalg.lstsq(stiffness, self.efforts(at_rest(pose), theta)[0, passive], rcond=1e-4)[0]
        return pose

    def room_taken(self, pose: Array, speed: Array) -> Array:
        """Where each joint could stop, as a share of the way from the ends of its plans to its own end."""
        stop = pose + speed * (_REACTION * self.period + np.abs(speed) / (2 * self.braking))
        least, most = np.sort([self.rest, self.bodies.chain.pose], axis=0)
        return np.asarray(
            np.maximum((stop - most) / (self.limits.high - most), (least - stop) / (least - self.limits.low))
        )


def at_rest(pose: Array) -> Array:
    """As one motion, (1, 3, n)."""
    return np.outer([1.0, 0.0, 0.0], pose)[None]


def nudged(motions: Array) -> Array:
    """Each motion once with each of its 3n entries changed a little, and once as it is."""
    n = motions.shape[2]
    return np.asarray(motions[:, None] + _NUDGE * np.eye(3 * n + 1, 3 * n).reshape(-1, 3, n)).reshape(-1, 3, n)


def differenced(values: Array, n: int) -> Array:
    """From a function's values at the `nudged` motions to its slopes, (count, values, 3n)."""
    values = values.reshape(-1, 3 * n + 1, values.shape[1])
    return np.asarray((values[:, :-1] - values[:, -1:]).swapaxes(1, 2) / _NUDGE)
