"""The command that has held a robot, as the average of what was sent."""

import numpy as np

from tsod_lqr_ros.arrays import Array


class Average:
    """Three low-passes in a row. With only one, the jerk that answers a false reading would pass for a load."""

    def __init__(self, first: Array) -> None:
        self._stages = np.tile(first, (3, 1))

    @property
    def value(self) -> Array:
        return np.asarray(self._stages[-1])

    def add(self, sent: Array, rate: float) -> None:
        """`rate` is the period over each stage's time constant."""
        for stage in self._stages:
            stage += min(rate, 1.0) * (sent - stage)
            sent = stage
