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
        self._strain_then = 0 * limit
        self._last_pose = 0 * limit  # when any joint last moved
        self._still_for = 0 * limit  # away from its reference
        self._stuck_at = 0 * limit
        self._way = 0 * limit  # in which it presses
        self._stuck_for = 0 * limit  # counts up while it presses hard, and down otherwise
        self._held: Mask = np.zeros(len(limit), dtype=bool)
        self._gripped = False  # whether the whole arm is held at its reference
        self.pressing: Mask = np.zeros(len(limit), dtype=bool)
        self.blocked: Mask = np.zeros(len(limit), dtype=bool)
        self.free = True  # whether no joint is held, nor may be
        self.obstructed = False  # whether the efforts tell of an obstacle, and not of the arm

    def restart(self, wanted: Array) -> None:
        """The reference has been put at the robot. A springy obstacle is still there, so its time goes on."""
        self._left_course_at = self._met_at = wanted.copy()
        self._still_for[:] = 0
        self._gripped = False
        self.pressing[:] = False

    def gives_up(self, wanted: Array, error: Array, strain: Array, grain: Array) -> bool:
        """Called at each tick. `strain` is the effort beyond what the arm and its payload need."""
        pose, size, least = wanted + error, np.abs(error), 2 * grain + _STIRS
        off = size > least
        self._stuck_for = np.maximum(self._stuck_for - self._period, 0.0)
        if (np.abs(pose - self._last_pose) > least).any():
            self._last_pose, self._strain_then, self._gripped = pose, strain, False
        # A load would have moved the arm. More effort that moves nothing works against whatever holds it.
        winds_up = np.abs(strain - self._strain_then) > RUBS * self._limit
        self._gripped = bool((self._gripped or winds_up.any()) and size.max() < _MOVED)
        if self.free and not (off.any() or self._gripped):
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
        # An obstacle that springs back is still there.
        ahead, recalled = ((place - self._stuck_at) * self._way for place in (pose, wanted))
        self.blocked = self.blocked & (ahead <= _MOVED) & (np.maximum(ahead, recalled) >= -_MOVED)
        self._time_stuck(pose, -np.sign(error) * (self.pressing & (hard | self.blocked)))
        overdue = self._stuck_for > self._patience
        self._stuck_for[overdue] = 0
        self._stuck_at = np.where(overdue, pose, self._stuck_at)
        self.blocked = self.blocked | overdue
        left_behind = still & ((self._met_at - wanted) * np.sign(error) > least)
        self._held = (self._still_for > _LASTS) & left_behind & (hard | self._held)
        self.obstructed = self._gripped or bool((self._held | self.blocked | (self._stuck_for > 2 * _LASTS)).any())
        self.free = not (
            self.obstructed or self.pressing.any() or (left_behind & (np.abs(strain) > RUBS / 3 * self._limit)).any()
        )
        return bool(overdue.any())

    def _time_stuck(self, pose: Array, way: Array) -> None:
        """Counts the seconds without headway of the joints that press hard, each in its `way`."""
        presses = way != 0
        headway = (pose - self._stuck_at) * self._way > _MOVED
        anew = headway | presses & ((self._stuck_for == 0) & ~self.blocked | (way != self._way))
        self._stuck_at = np.where(anew, pose, self._stuck_at)
        self._way = np.where(presses, way, self._way)
        self._stuck_for = self._stuck_for * ~anew + 2 * self._period * presses
