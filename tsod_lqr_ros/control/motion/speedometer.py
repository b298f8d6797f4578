"""Each joint's velocity error: as its driver reports it, or from its positions if those give a calmer one.

A driver that is faster than the controller often differences its encoders at its own rate. Sampled more slowly, that
velocity misses some steps and doubles others, and the arm wanders by their sum.
"""

import numpy as np

from tsod_lqr_ros.arrays import Array

_MEMORY = 200  # steps
_ROUGHER, _PATIENCE = 1.5, 20  # in mean square change, and steps in a row, for the one in use to be given up


class Speedometer:
    def __init__(self, joints: int, period: float) -> None:
        self._period, self._roughness = period, np.zeros((2, joints))
        self._differenced, self._rougher_for = np.zeros(joints, dtype=bool), np.zeros(joints, dtype=int)
        self.restart()

    def restart(self) -> None:
        """The next reading does not follow the last."""
        self._places: Array | None = None
        self._speeds: Array | None = None
        self._steps = 1

    def skip(self) -> None:
        self._steps += 1

    def __call__(self, places: Array, reported: Array) -> Array:
        last, seconds = self._places, self._steps * self._period
        self._places, self._steps = places, 1
        if last is None:
            return reported
        before, speeds = self._speeds, np.array([reported, (places - last) / seconds])
        self._speeds = speeds
        if before is not None:
            self._roughness += ((speeds - before) ** 2 - self._roughness) / _MEMORY
            theirs, ours = self._roughness
            rougher = np.where(self._differenced, ours > _ROUGHER * theirs, theirs > _ROUGHER * ours)
            self._rougher_for = (self._rougher_for + 1) * rougher
            self._differenced ^= self._rougher_for == _PATIENCE
        return np.where(self._differenced, speeds[1], reported)
