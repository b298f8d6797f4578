"""What the data shows of the sensors: encoder steps, and velocities that are only differenced positions."""

from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.learning.twin.structure import Joints

_UNEXPLAINED = 0.05  # of a differenced velocity's changes, in energy
_LEAST_MOVES = 4


class Sensors(NamedTuple):
    ticks: Array  # (n,): each encoder's step, or 0
    differenced: Array  # (n, 3): 1 + the position's place, and the weights of its change and of the last reading

    @classmethod
    def plain(cls, n: int) -> "Sensors":
        return cls(np.zeros(n), np.zeros((n, 3)))

    @property
    def seen(self) -> Mask:
        """A differenced velocity tells nothing new, and only looks like lag."""
        return np.asarray(self.differenced[:, 0] == 0)


def find_sensors(before: Array, after: Array, joints: Joints) -> Sensors:
    """From the states before and after each transition."""
    sensors = Sensors.plain(before.shape[1])
    silent = []
    for position, velocity in zip(*joints, strict=True):
        moves, last, speed = after[:, position] - before[:, position], before[:, velocity], after[:, velocity]
        sizes = np.abs(moves[moves != 0])
        if len(sizes) < _LEAST_MOVES:
            silent.append((position, velocity))
            continue
        counts = sizes / sizes.min()
        if np.abs(counts - counts.round()).max() < 1e-3 and len(set(counts.round())) > 1:
            sensors.ticks[position] = sizes.min()
        terms = np.array([moves, last])
        gram = terms @ terms.T
        weights = np.linalg.solve(gram + np.diag(1e-12 * gram.diagonal() + 1e-300), terms @ speed)
        left, changes = speed - weights @ terms, speed - last
        # A true velocity gives the last reading the weight −1, since a move is the mean of two readings.
        if weights[1] > -0.3 and left.dot(left) < _UNEXPLAINED * changes.dot(changes):
            sensors.differenced[velocity] = 1 + position, *weights
    if not sensors.seen.all():  # a joint that has hardly moved is taken to be sensed as the others are
        like = sensors.differenced[~sensors.seen][0, 1:]
        for position, velocity in silent:
            sensors.differenced[velocity] = 1 + position, *like
    return sensors
