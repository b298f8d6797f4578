"""Tells a joint that presses on an obstacle from one that carries a load, and says when it is blocked."""

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.control.motion.reference import SLACK

RUBS = 0.1  # of a joint's limit, which friction may take
_MOVED = SLACK / 3
_STIRS = 1e-4  # rad or m, beside the sensor's grain
_LASTS = 0.05  # seconds


class Contact:
    """A load moves a joint away from its reference. An obstacle keeps a joint still, however hard it pushes.

    Each array has a value for each joint. A joint that its reference has left behind is `pressing`. One that has
    pressed hard for `patience` seconds without headway is `blocked`, and stays so until it moves.
    """

    def __init__(self, limit: Array, period: float, patience: float) -> None:
        self._limit = limit
        self._period = period
        self._patience = patience
        self._left_course_at = 0 * limit  # the reference, when the joint was last near it
        self._met_at = 0 * limit  # the same, when it last stirred
        self._stirred_at = 0 * limit
        self._still_for = 0 * limit  # away from its reference
        self._stuck_at = 0 * limit
        self._stuck_for = 0 * limit  # while it presses hard
        self._held: Mask = np.zeros(len(limit), dtype=bool)
        self.pressing: Mask = np.zeros(len(limit), dtype=bool)
        self.blocked: Mask = np.zeros(len(limit), dtype=bool)
        self.free = True  # whether no joint is held, nor may be
        self.obstructed = False  # whether the efforts tell of an obstacle, and not of the arm

    def restart(self, wanted: Array) -> None:
        """The reference has been put at the robot."""
        self._left_course_at = self._met_at = wanted.copy()
        self._stuck_for[:] = self._still_for[:] = 0
        self.pressing[:] = False

    def gives_up(self, wanted: Array, error: Array, strain: Array, grain: Array) -> bool:
        """Called at each tick. `strain` is the effort beyond what the arm and its payload need."""
        pose, size, least = wanted + error, np.abs(error), 2 * grain + _STIRS
        off = size > least
        if self.free and not off.any():
            self._still_for[:] = 0
            self._left_course_at = self._met_at = wanted.copy()
            return False
        hard = np.abs(strain) > RUBS * self._limit
        still = off & (np.abs(pose - self._stirred_at) <= least)
        self._stirred_at = np.where(still, self._stirred_at, pose)
        self._met_at = np.where(still, self._met_at, wanted)
        self._still_for = (self._still_for + self._period) * still
        self._left_course_at = np.where(size > SLACK, self._left_course_at, wanted)
        self.pressing = (size > SLACK) & ((self._left_course_at - wanted) * np.sign(error) > (size - SLACK) / 2)
        moved = np.abs(pose - self._stuck_at) > _MOVED
        self._stuck_at = np.where(moved, pose, self._stuck_at)
        self._stuck_for = (self._stuck_for + self._period) * (self.pressing & (hard | self.blocked) & ~moved)
        overdue = self._stuck_for > self._patience
        self.blocked = (self.blocked & ~moved) | overdue
        left_behind = still & ((self._met_at - wanted) * np.sign(error) > least)
        self._held = (self._still_for > _LASTS) & left_behind & (hard | self._held)
        self.obstructed = bool((self._held | self.blocked | (self._stuck_for > 2 * _LASTS)).any())
        self.free = not (
            self.obstructed or self.pressing.any() or (left_behind & (np.abs(strain) > RUBS / 3 * self._limit)).any()
        )
        return bool(overdue.any())
