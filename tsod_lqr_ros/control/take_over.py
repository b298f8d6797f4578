"""Starts from another controller's command, so that the robot feels no jump."""

import math

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.kinds.base import Kind

_FADING = 0.25  # seconds in which the other's command gives way to ours


class TakeOver:
    def __init__(self, kind: Kind, period: float, present: Array) -> None:
        """`present` is the other's command, or NaN."""
        self._kind, self._present, self._kept = kind, present, math.exp(-period / _FADING)
        self._first = True
        self._bump: Array | None = None

    @property
    def jumped(self) -> bool:
        """Whether the other's command was unknown or implausible."""
        return self._bump is None

    def __call__(self, command: Array) -> Array:
        if self._first:
            self._first, present, envelope = False, self._present, self._kind.envelope
            if ((envelope.command_min <= present) & (present <= envelope.command_max)).all():
                self._bump = self._kind.carry(present, command)
            return command if self._bump is None else present.copy()
        if self._bump is None:
            return command
        self._bump *= self._kept
        return command + self._bump
