"""A safe action as plain data, so that the controller can hand it to its watchdog."""

from array import array
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array


class SafeLaw(NamedTuple):
    """u = command + gain (x − state), with a model that predicts x while there is no measurement."""

    command: Array  # (m,)
    state: Array  # (n,)
    gain: Array  # (m, n)
    model: Array  # (n, n+m): [A B] over one period, around `state` and `command`
    anywhere: Array  # (n,): 1 for a position that is as safe in one place as in another
    descent: Array  # (2,): the places in the state of a multirotor's height and climb rate, or −1
    coming: Array | float = 0.0  # (n,): what lagging motors will yet add to the state. A `Handing`'s state has it.

    def is_finite(self) -> bool:
        return all(np.isfinite(part).all() for part in self)


class Handing(NamedTuple):
    """A law, and all else that whoever takes the robot over needs to fly it."""

    law: SafeLaw
    state: Array  # (n,): where the robot is believed to be
    sent: Array  # (m,): the command in force
    slack: Array  # (n,): as in `Reach`
    places: Array  # (n,): likewise, as ones and zeros

    def packed(self) -> "array[float]":
        return array(
            "d", np.concatenate([np.ravel(part) for part in (*self.law[:-1], *self[1:])], dtype=float).tobytes()
        )

    @classmethod
    def unpacked(cls, values: Array, n: int, m: int) -> "Handing | None":
        ends = np.cumsum([m, n, m * n, n * (n + m), n, 2, n, m, n, n])
        if len(values) != ends[-1] or not np.isfinite(values).all():
            return None
        command, state, gain, model, anywhere, descent, *rest = np.split(values, ends[:-1])
        return cls(SafeLaw(command, state, gain.reshape(m, n), model.reshape(n, n + m), anywhere, descent), *rest)
