"""Tells a joint that presses on an obstacle from one that carries a load, and says when it is blocked."""

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.control.motion.reference import SLACK

_MOVED = SLACK / 3


class Contact:
    """A load pulls a joint away from its reference. An obstacle stops a joint while its reference moves on.

    Each array has a value for each joint. A joint that has pressed hard for `patience` seconds without headway is
    blocked, and stays so until it moves.
    """

    def __init__(self, joints: int, period: float, patience: float) -> None:
        self._patience = patience / period
        self._left_course_at = np.zeros(joints)  # the reference, when the joint was last near it
        self._stuck_at = np.zeros(joints)
        self._stuck_for = np.zeros(joints)
        self.pressing: Mask = np.zeros(joints, dtype=bool)
        self.blocked: Mask = np.zeros(joints, dtype=bool)

    def restart(self, wanted: Array) -> None:
        """The reference has been put at the robot."""
        self._left_course_at = wanted.copy()
        self._stuck_for[:] = 0
        self.pressing[:] = False

    def gives_up(self, wanted: Array, error: Array, hard: Mask) -> bool:
        """Called at each tick. `hard` marks the joints that push harder than friction could need."""
        off_course = np.abs(error) > SLACK
        if not (off_course.any() or self.blocked.any() or self.pressing.any()):
            self._left_course_at = wanted.copy()
            return False
        self._left_course_at = np.where(off_course, self._left_course_at, wanted)
        self.pressing = off_course & ((self._left_course_at - wanted) * np.sign(error) > (np.abs(error) - SLACK) / 2)
        moved = np.abs(wanted + error - self._stuck_at) > _MOVED
        self._stuck_at = np.where(moved, wanted + error, self._stuck_at)
        self.blocked &= ~moved
        self._stuck_for = (self._stuck_for + 1) * (self.pressing & (hard | self.blocked) & ~moved)
        overdue = self._stuck_for > self._patience
        self.blocked |= overdue
        return bool(overdue.any())
