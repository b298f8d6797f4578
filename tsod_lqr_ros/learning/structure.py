"""What a linear model shows of the machine behind it: how far its joints move, and which a command drives."""

from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Indices
from tsod_lqr_ros.learning.offline import OfflineSource

_RIVAL = 0.25  # of a command's largest effect; a joint that it moves this much may be the driven one


class Joints(NamedTuple):
    """Pairs of states: x[velocities[i]] is the velocity of x[positions[i]]."""

    positions: Indices
    velocities: Indices


def periods_of(source: OfflineSource, joints: Joints) -> Array:
    """How far each position moves in one period, at a mean velocity of one."""
    size, n = source.theta.shape
    change = source.theta.T - np.eye(n, size)
    mean_speed = np.eye(size)[joints.velocities] + change[joints.velocities] / 2
    weighed = mean_speed @ source.precision
    return np.asarray((weighed * change[joints.positions]).sum(axis=1) / (weighed * mean_speed).sum(axis=1))


def couplings(b: Array, joints: Joints, increment: Array, effort: Array) -> list[Array]:
    """The ways in which commands may drive joints, likeliest first. Each is (m, n), and gives those joints' speeds."""
    (n, m), velocities = b.shape, joints.velocities
    if not len(velocities):
        return [np.zeros((m, n))]
    effect = b[velocities] / increment[velocities, None] * effort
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
