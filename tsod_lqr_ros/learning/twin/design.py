"""From a belief to a policy: the LQR gains of its samples, with the drive's states included.

The gain acts on [x; the motors' efforts; earlier commands], as the twin predicts them for the moment when the next
command begins to act. So a whole period of delay that all commands share adds no state.
"""

from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.learning.twin.fit import Belief
from tsod_lqr_ros.learning.twin.kernel import EARLY, END, MEAN, drive_weights
from tsod_lqr_ros.learning.twin.model import Twin
from tsod_lqr_ros.learning.twin.terms import Terms
from tsod_lqr_ros.lqr.lapack import inverse, solve, stable
from tsod_lqr_ros.lqr.policy import Policy
from tsod_lqr_ros.lqr.riccati import double_stack

_ENTRIES, _LEAST_SAMPLES, _MOST_SAMPLES = 4000, 3, 16  # of one stack
_STIRS, _HARDEST = 0.003, 30.0  # increments that count as motion, and efforts with which a stuck joint may be pushed
_THERE = 0.01  # of a position's size in the offline data: a joint this near its place is left in peace
_UNSEEN = 1e-12  # of the largest weight, on every state, so that a mode that costs nothing is still not left to grow


class Objective(NamedTuple):
    """What the user asks of a policy: the least mean of xᵀQx + uᵀRu, with low ≤ u ≤ high."""

    q: Array
    r: Array
    exploration: float
    low: Array  # this and the next limit the commands
    high: Array


class TwinPolicy(NamedTuple):
    """Plain data, which kernel.c flies."""

    twin: Array  # packed
    law: Array  # packed
    gains: Array  # the mean's, and then those of the admissible samples
    steady_gains: Array  # (…, m, n): what each of those does to a state that stays as it is
    model: Array  # [A B]
    load: Array
    variance: Array  # of its filter's errors

    @property
    def gain(self) -> Array:
        return np.asarray(self.steady_gains[0])

    @property
    def shares(self) -> Array:
        """Of the friction and of the dead zone that it cancels."""
        return self.law[2:4]

    @property
    def rests(self) -> Array:
        """From [reference; load] to [x̄; ū]."""
        n, size = self.model.shape
        return self.law[4 : 4 + 2 * n * size].reshape(size, 2 * n)

    def cancelling(self, friction_share: float, dead_share: float) -> "TwinPolicy":
        law = self.law.copy()
        law[2:4] = friction_share, dead_share
        return self._replace(law=law)


def design(
    terms: Terms, belief: Belief, twin: Twin, objective: Objective, options: LearnerOptions, rng: np.random.Generator
) -> TwinPolicy | None:
    """None if the twin itself has no gain. It cancels neither friction nor a dead zone."""
    n, m, whole = terms.n, terms.m, np.floor(twin.delay)
    ahead, later = int(whole.min()), (whole - whole.min()).astype(int)
    count = int(np.clip(_ENTRIES // (n + 2 * m) ** 2, _LEAST_SAMPLES, _MOST_SAMPLES))
    gains: list[Array] = []
    for attempt in range(options.max_samples):
        # The first is the mean. Later tries draw ever nearer to it.
        width = objective.exploration * (1 - attempt / max(options.max_samples - 1, 1))
        draws = width * rng.standard_normal((count + 1, terms.size)) * (np.arange(count + 1) > 0)[:, None]
        samples = terms.twins(np.clip(belief.theta + draws @ belief.root.T, *terms.bounds), belief.coupling, twin)
        bodies, delays = samples.body - samples.body[0] + twin.body, np.clip(samples.delay - whole, 0, 0.999)
        a, b = _with_drives(bodies, drive_weights(samples.lag, delays), twin.placed, later)
        found, costs, solved = _solve(a, b, objective, terms.signal)
        if not solved[0]:
            return None
        if options.stability_test == "norm":
            loops = twin.body[:, :n] + twin.body[:, n:] @ np.nan_to_num(_steady(found, n))
            calm = np.linalg.norm(loops, 2, (1, 2)) < options.max_radius
        else:
            calm = np.array(stable((a[0] + b[0] @ found) / options.max_radius))
        gains += list(found[1:][(solved & calm & (costs <= options.max_cost))[1:]])
        if len(gains) >= count or not width:
            break
    stack = np.array([found[0], *gains[:count]])
    steady = _steady(stack, n)
    rests = Policy(steady[0], twin.body).rest_map(objective.q, objective.r)
    parts = (
        [ahead, later.max() + 1, 0, 0],
        rests,
        *_pull(terms, belief, twin, steady[0], objective),
        objective.low,
        objective.high,
    )
    law = np.concatenate([np.ravel(part) for part in (*parts, objective.q, objective.r)]).reshape(-1)
    policy = TwinPolicy(twin.packed()[0], law, stack, steady, twin.body, twin.load, belief.variance)
    return policy if np.isfinite(rests).all() else None


def _with_drives(bodies: Array, weights: Array, placed: Array, later: Array) -> tuple[Array, Array]:
    """Stacks of A and B. Command i acts `later[i]` whole periods after the earliest."""
    count, n, m = len(bodies), bodies.shape[1], len(later)
    size, commands = n + m * (2 + later.max()), np.arange(m)
    # The places of the motor's effort, the older command and the newer one, in [state; command].
    places = n + commands + m * np.array([0 * later, later + 1, np.where(later > 0, later, later.max() + 2)])
    efforts = np.zeros((count, 3, m, size + m))
    for source, columns in enumerate(places):
        efforts[:, :, commands, columns] = weights[..., source].swapaxes(1, 2)
    whole, b = np.zeros((count, size, size + m)), bodies[..., n:]
    whole[:, :n] = np.where(placed[:, None] > 0, b @ efforts[:, EARLY], b @ efforts[:, MEAN])
    whole[:, :n, :n], whole[:, n : n + m] = bodies[..., :n], efforts[:, END]
    whole[:, n + m : n + 2 * m, size:] = np.eye(m)
    whole[:, n + 2 * m :, n + m : size - m] = np.eye(size - n - 2 * m)
    return whole[..., :size], whole[..., size:]


def _solve(a: Array, b: Array, objective: Objective, signal: Array) -> tuple[Array, Array, Mask]:
    """The gains, Tr P over the robot's own states, and whether each is a solution."""
    n, (size, m) = len(objective.q), b.shape[1:]
    scale = np.concatenate((signal[:n], np.tile(signal[n:], (size - n) // m)))
    a, b, h = a * scale / scale[:, None], b / scale[:, None], np.zeros((size, size))
    h[:n, :n] = objective.q * np.outer(scale[:n], scale[:n])
    h[:n, :n] += _UNSEEN * h.max() * np.eye(n)
    p, solved = double_stack(a, b @ solve(objective.r, b.swapaxes(1, 2)), h)
    bp = b.swapaxes(1, 2) @ p
    gains = -solve(objective.r + bp @ b, bp @ a) / scale
    return gains, p.diagonal(0, 1, 2)[:, :n] @ scale[:n] ** -2, solved & np.isfinite(gains).all(axis=(1, 2))


def _steady(gains: Array, n: int) -> Array:
    count, m, _ = gains.shape
    return solve(np.eye(m) - gains[..., n:].reshape(count, m, -1, m).sum(axis=2), gains[..., :n])


def _pull(terms: Terms, belief: Belief, twin: Twin, gain: Array, objective: Objective) -> tuple[Array, Array]:
    """From the state to each driven joint's place, against its command; and what kernel.c knows of those joints.

    Only where every joint is driven: a balancer's wheel must be free to go the other way first.
    """
    (positions, velocities), n = terms.joints, terms.n
    pull = np.zeros_like(gain)
    if len(positions) == terms.m == np.count_nonzero(twin.joint):
        pull[:, positions] = -twin.joint[:, velocities] * np.sign(terms.body.periods)
    noise = np.abs(pull) @ np.maximum(0.6 * belief.ticks, _STIRS * terms.increment)
    there = np.maximum(2.5 * noise, np.abs(pull) @ (_THERE * terms.signal[:n]))
    # Its stiffness is what the feedback leaves it while the other joints give way.
    places = gain @ pull.T
    stiffness = np.fmin(np.abs(places.diagonal()), 1 / np.abs(inverse(places).diagonal()))
    price = objective.r.diagonal() / np.maximum(np.abs(pull) @ objective.q.diagonal(), 1e-300)
    hardest = np.minimum((objective.high - objective.low) / 8, _HARDEST * terms.effort)
    return pull, np.column_stack((noise, there, stiffness, price, hardest))
