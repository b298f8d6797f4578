"""What a linear model shows of the machine behind it: which states are joints, and which joint a command drives."""

from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Indices
from tsod_lqr_ros.learning.offline import OfflineSource

_UNEXPLAINED = 0.01  # of a position's change, in energy
_BY_CHANCE = 3.0  # times the energy that the fit's noise gives
_RIVAL = 0.25  # of a command's largest effect; a joint that it moves this much may be the driven one


class Joints(NamedTuple):
    """Pairs of states: x[velocities[i]] is the velocity of x[positions[i]]."""

    positions: Indices
    velocities: Indices


def find_joints(source: OfflineSource) -> Joints:
    """A position changes by its velocity, before and after the period, and by nothing else."""
    size, n = source.theta.shape
    change, eye = source.theta.T - np.eye(n, size), np.eye(n, size)
    energy = np.einsum("ij,jk,ik->i", change, source.precision, change)
    bases = np.stack((eye + change / 2, change), axis=1)
    weighed = bases @ source.precision
    grams, crosses = weighed @ bases.swapaxes(1, 2), weighed @ change.T
    fits = np.linalg.solve(grams * (1 + 1e-9 * np.eye(2)) + 1e-300 * np.eye(2), crosses)  # (velocity, term, position)
    left = energy - (fits * crosses).sum(axis=1) - _BY_CHANCE * size * source.noise_std**2
    share = np.where(np.abs(fits[:, 1]) < 0.7 * np.abs(fits[:, 0]), left / (energy + 1e-300), np.inf)
    share[np.diag_indices(n)] = np.inf
    share[:, energy < 10 * _BY_CHANCE * size * source.noise_std**2] = np.inf
    rates = {row: int(best) for row, best in enumerate(share.argmin(axis=0)) if share[best, row] < _UNEXPLAINED}
    pairs: dict[int, int] = {}
    # A multirotor's speed looks like the position of its tilt, so chains are taken from their top.
    while tops := [row for row in rates if row not in rates.values()]:
        top = min(tops, key=lambda row: share[rates[row], row])
        rate = pairs[top] = rates[top]
        rates = {row: column for row, column in rates.items() if rate not in (row, column)}
    # One pair among many other states is more likely chance than a machine.
    positions = np.array(sorted(pairs) if 4 * len(pairs) > n else [], dtype=np.intp)
    return Joints(positions, np.array([pairs[row] for row in positions], dtype=np.intp))


def periods_of(source: OfflineSource, joints: Joints) -> Array:
    """How far each position moves in one period, at a mean velocity of one."""
    size, n = source.theta.shape
    change = source.theta.T - np.eye(n, size)
    mean_speed = np.eye(size)[joints.velocities] + change[joints.velocities] / 2
    weighed = mean_speed @ source.precision
    return np.asarray((weighed * change[joints.positions]).sum(axis=1) / (weighed * mean_speed).sum(axis=1))


def couplings(b: Array, joints: Joints, stride: Array, effort: Array) -> list[Array]:
    """The ways in which commands may drive joints, likeliest first. Each is (m, n), and gives those joints' speeds."""
    (n, m), velocities = b.shape, joints.velocities
    if not len(velocities):
        return [np.zeros((m, n))]
    effect = b[velocities] / stride[velocities, None] * effort
    effect /= np.abs(effect).max(axis=0) + 1e-300
    driven = _assign(np.where(effect > 0, effect, -_RIVAL * effect) if m < len(velocities) else np.abs(effect))

    def coupling(chosen: dict[int, int]) -> Array:
        rows = np.zeros((m, n))
        for command, joint in chosen.items():
            rows[command, velocities[joint]] = np.sign(effect[joint, command])
        return rows

    found = [coupling(driven)]
    for command in driven:
        rivals = [j for j in np.flatnonzero(np.abs(effect[:, command]) > _RIVAL).tolist() if j not in driven.values()]
        found += [coupling(driven | {command: joint}) for joint in rivals]
    # Commands that share their joints, as two wheels share travel and heading, each have a mix of them.
    for rows in list(found) if len(driven) == m > 1 else []:
        square = rows @ b
        if (square * square.T < -_RIVAL * np.outer(square.diagonal(), square.diagonal())).any():
            found[next(i for i, other in enumerate(found) if other is rows)] = np.linalg.pinv(square) @ rows
    return found


def _assign(effect: Array) -> dict[int, int]:
    """A joint of its own for each command, with the largest product of effects: greedily, and then by swaps."""
    left, driven = effect.copy(), dict[int, int]()
    for _ in range(min(effect.shape)):
        joint, command = divmod(int(left.argmax()), effect.shape[1])
        driven[command], left[joint], left[:, command] = joint, -1, -1
    for _ in driven:
        for a in driven:
            for b in driven:
                if effect[driven[b], a] * effect[driven[a], b] > effect[driven[a], a] * effect[driven[b], b]:
                    driven[a], driven[b] = driven[b], driven[a]
    return driven
