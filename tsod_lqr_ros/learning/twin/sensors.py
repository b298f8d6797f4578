"""What the data shows of the sensors: encoder steps, and velocities that are only differenced positions."""

from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.learning.structure import Joints

_UNEXPLAINED = 0.05  # of a differenced velocity's changes, in energy
_LEAST_MOVES = 4
_MOST_TICKS, _MOST_DEVIATIONS = 3.0, 9.0  # by which a reading errs
_WATCHED = 500  # steps within which a state must show
_GROWTH = 1e3  # and the growth of a fall, likewise
_FAINT = 1e-3  # of its own size: its trace in the sensors
_LASTS = 0.3  # and what is left of it by then


class Sensors(NamedTuple):
    """A differenced velocity reads v_t = a (q_t − q_(t−1)) + b v_(t−1), where q is its position as it was read."""

    ticks: Array  # (n,): each encoder's step, or 0
    differenced: Array  # (n, 3): 1 + the position's place, a and b; or zeros

    @classmethod
    def plain(cls, hidden: Mask) -> "Sensors":
        """A state that nothing measures counts as differenced from itself, with no weight."""
        return cls(np.zeros(len(hidden)), np.outer(hidden * (1 + np.arange(len(hidden))), [1.0, 0, 0]))

    @property
    def seen(self) -> Mask:
        """A differenced velocity tells nothing new, and only looks like lag."""
        return np.asarray(self.differenced[:, 0] == 0)

    def band(self, variance: Array) -> Array:
        """The most by which each reading can be off, if the filter's errors have this variance."""
        band = np.maximum(_MOST_TICKS * self.ticks, _MOST_DEVIATIONS * np.sqrt(variance))
        place, weight, kept = self.differenced.T
        of_differences = band[place.astype(int) - 1] * np.abs(weight) / np.maximum(1 - np.abs(kept), 1e-9)
        return np.where(self.seen, band, np.where(weight == 0, np.inf, of_differences))


def find_sensors(before: Array, after: Array, joints: Joints, hidden: Mask) -> Sensors:
    """From the states before and after each transition."""
    sensors = Sensors.plain(hidden)
    silent = []
    for position, velocity in zip(*joints, strict=True):
        if hidden[position]:
            continue
        moves = after[:, position] - before[:, position]
        last = before[:, velocity]
        speed = after[:, velocity]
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
        left = speed - weights @ terms
        changes = speed - last
        # A true velocity gives the last reading the weight −1, since a move is the mean of two readings.
        if not hidden[velocity] and weights[1] > -0.3 and left.dot(left) < _UNEXPLAINED * changes.dot(changes):
            sensors.differenced[velocity] = 1 + position, *weights
    found = ~sensors.seen & ~hidden
    if found.any():  # a joint that has hardly moved is taken to be sensed as the others are
        like = sensors.differenced[found][0, 1:]
        for position, velocity in silent:
            sensors.differenced[velocity] = 1 + position, *like * ~hidden[velocity]
    return sensors


def unrevealed(a: Array, hidden: Mask, size: Array) -> int | None:
    """A state that can stray for good without any sensor showing it. `size` is each state's usual one."""
    power = np.eye(len(a))
    a = a * size / size[:, None]
    traces = list[Array]()
    while len(traces) < _WATCHED and np.abs(power).max() < _GROWTH:
        traces.append(power[~hidden])
        power = a @ power
    _, strengths, directions = np.linalg.svd(np.vstack([*traces, 0 * a]) / len(traces) ** 0.5, full_matrices=False)
    for strength, left in zip(strengths[::-1], directions[::-1] @ power.T, strict=True):
        if strength < _FAINT * np.linalg.norm(left) and np.linalg.norm(left) > _LASTS:
            return int((np.abs(left) * hidden).argmax())
    return None
