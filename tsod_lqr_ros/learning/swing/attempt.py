"""One swing, on the plan's own clock, with the record that is learnt from."""

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.swing.tracker import Tracker, Tracking


class Attempt:
    """The readings' own times say where in the plan the robot should be, so a missed tick does not slow it."""

    def __init__(self, tracking: Tracking, period: float, time: float, pose: Array, speed: Array) -> None:
        self.tracker = Tracker(tracking, pose, speed)
        self._period = period
        self._began = time
        self._poses = {0: pose}  # this and the next are by step, up to the plan's end
        self._efforts = {0: tracking.efforts[0]}

    def see(self, time: float, pose: Array | None) -> None:
        """At each tick after the first. `pose` is None without a new reading."""
        tracker = self.tracker
        tracker.advance(tracker.step + 1 if pose is None else round((time - self._began) / self._period), pose)
        if pose is not None and tracker.steps_left >= 0:
            self._poses[tracker.step] = pose

    def commit(self, sent: Array) -> None:
        self.tracker.commit(sent)
        if self.tracker.steps_left >= 0:
            self._efforts[self.tracker.step] = sent

    def run(self) -> Array:
        """A row [q; u] for each period."""
        steps = np.arange(max(self._poses) + 1)
        poses = [np.interp(steps, list(self._poses), joint) for joint in np.transpose(list(self._poses.values()))]
        latest = np.searchsorted(list(self._efforts), steps, side="right") - 1
        return np.column_stack((*poses, np.array(list(self._efforts.values()))[latest]))
