"""Notices a command that swings from a limit, across most of its range, and to a limit again."""

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.envelope import Envelope

_NEAR, _ACROSS = 0.1, 0.6  # of a command's range


class Swings:
    """It may come back to the same limit, since feedback that is scaled to fit often reaches only the nearer one."""

    def __init__(self, envelope: Envelope) -> None:
        low, span = envelope.command_min, envelope.command_max - envelope.command_min
        self._ranges = [(i, float(low[i]), float(span[i])) for i in np.flatnonzero(np.isfinite(span)).tolist()]
        self._last_limit: list[int | None] = [None] * len(low)  # 0 for the lower one, 1 for the upper
        self._crossed = [False] * len(low)

    def completed_by(self, sent: Array) -> list[int]:
        values, swung = sent.tolist(), []
        for index, low, span in self._ranges:
            share = (values[index] - low) / span
            if (last := self._last_limit[index]) is not None and abs(share - last) > _ACROSS:
                self._crossed[index] = True
            if not _NEAR < share < 1 - _NEAR:
                if self._crossed[index]:
                    swung.append(index)
                self._last_limit[index] = round(share)
                self._crossed[index] = False
        return swung
