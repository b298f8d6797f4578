"""Which of the robot's steps are learnt from: not a shove, not a standstill, and little from before a change."""

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.learner import Drive
from tsod_lqr_ros.learning.twin.estimate import Estimate
from tsod_lqr_ros.learning.twin.history import Data, Gram, History
from tsod_lqr_ros.learning.twin.regulator import Signals
from tsod_lqr_ros.learning.twin.schedule import FitSchedule
from tsod_lqr_ros.learning.twin.screen import Screen
from tsod_lqr_ros.learning.twin.stillness import BLOCK, Stillness


class Experience:
    """Keeps the rows with their weights, and tells the schedule how many of them are news."""

    def __init__(self, fits: FitSchedule, signals: Signals, drive: Drive, variance: Array) -> None:
        """`variance` (n,) is that of the simulator's prediction errors."""
        terms = fits.refitter.priors[0]
        self._fits = fits
        self._signals = signals
        self._options = fits.refitter.options
        self._size = terms.n + terms.m
        self._run = 0  # rows that have followed each other
        self.history = History(terms.increment, terms.m)
        self.gram = Gram(np.zeros((self._size, self._size)), 0, self._options.forgetting)
        self.screen = Screen(self._options.shove_steps, variance)
        self.stillness = Stillness(terms.simulator, terms.increment, terms.effort, drive.high - drive.low)

    def data(self) -> Data:
        return Data(self.history.rows.copy(), self.gram.total(), self.gram.count)

    def replace(self, data: Data) -> None:
        self.history.replace(data.rows)
        self.gram = Gram(data.gram, data.transitions, self._options.forgetting)
        self._fits.restart(data.informative)
        self._run = 0

    def add_row(self, follows: bool) -> None:
        self._run = self._run + 1 if follows else 0
        self.history.add(self._signals.row)

    def skip_row(self) -> None:
        self._run = 0
        self.history.interrupt()

    def accepts(self, regressor: Array, error: Array, change: Array) -> bool:
        """Of the last row's transition. False for an outlier."""
        self.gram.add(regressor)
        if self.screen.rejects(error, change):
            self.history.withhold(1)
            return False
        self._fits.fresh += not self.stillness.still
        return True

    @property
    def has_block(self) -> bool:
        """Whether the last block of rows has no gap."""
        return min(self._run, self.history.length - 1) >= BLOCK - 1

    def has_stopped(self, errors: Array, estimate: Estimate, drift: Array) -> bool:
        """Of the last block. True at the moment when the robot turns out to stand still; see `Stillness.observe`."""
        stillness = self.stillness
        rows = self.history.rows[-BLOCK - 1 :, : self._size]
        was_still = stillness.still
        stillness.observe(rows, errors, estimate.findings.drive[2:].sum(axis=0), drift, estimate.belief.sensors.seen)
        if was_still and not stillness.still:
            self._fits.fresh += self.history.grant(BLOCK)
        if was_still or not stillness.still:
            return False
        withheld = self.history.withhold(BLOCK * (stillness.blocks + 1))  # it may have stopped within the block before
        self._fits.fresh -= min(withheld, self._fits.fresh)
        self._fits.drop()
        return True

    def has_changed(self, errors: Array, variance: Array) -> bool:
        """Of the last block. True at the moment when the robot turns out to be another, whose old rows then fade."""
        if not (len(errors) and self.screen.review(errors, variance)) or self.stillness.blocks:
            return False
        fresh = self._options.shove_steps + BLOCK
        self.history.fade(fresh)
        self._fits.restart(fresh)
        self._fits.hurry()
        return True
