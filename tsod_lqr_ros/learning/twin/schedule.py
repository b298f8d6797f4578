"""When to fit, and when a fit is taken up. Both are counted in ticks, so a study waits as long as the node."""

import math
from concurrent.futures import Future

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.twin.refit import Outcome, Refitter, Request
from tsod_lqr_ros.learning.twin.worker import Worker

_FIRST, _GROWTH, _LONGEST = 8, 0.4, 500  # rows
_PER_TERM = 1.5  # rows before an arm's first fit
_SURPRISED = 50  # rows between fits while the twin predicts badly
_OVERDUE = 0.5  # of its rows: a fit that is late by more ticks is learnt from, but not flown
_FORGOTTEN = 0.3  # of the memory that `forgetting` leaves


class FitSchedule:
    def __init__(self, refitter: Refitter, period: float, arm: bool) -> None:
        self.refitter, self._period, self.worker = refitter, period, Worker()
        # A machine must first show what its sensors are, unless the very sign of its commands is in doubt.
        disputed = len(refitter.camps) > 1
        self._first = _FIRST if len(refitter.camps[0].joints.positions) and not disputed else 1
        if arm:  # it is in no hurry, and its first creeping motions would pass for a very heavy body
            self._first = round(_PER_TERM * refitter.camps[0].size)
        self._growth = _GROWTH / (1 + 3 * disputed)
        forgetting = refitter.options.forgetting
        self._longest = _LONGEST if forgetting == 1 else min(max(_FORGOTTEN / (1 - forgetting), 20), _LONGEST)
        self.tick = self._free_from = self._ready_at = 0
        self._pending: tuple[Future[Outcome | None], Array] | None = None
        self._cost = self._cost_fitted = 0.0
        self.restart(0)

    def restart(self, rows: int) -> None:
        """With this many rows already fitted. A fit under way is dropped."""
        self._fitted, self.fresh, self._pending, self._hurried = rows, 0, None, False

    def drop(self) -> None:
        """The fit under way was asked for something else, and is made again."""
        if self._pending is not None:
            self._pending = None
            self.hurry()

    def hurry(self) -> None:
        self._hurried = True

    def rest(self, ticks: int) -> None:
        self._pending, self._free_from = None, self.tick + ticks

    def is_due(self, surprised: bool, cost: float) -> bool:
        """Called at each tick. Rows that have cost more than all before them hold more news too."""
        self._cost += cost
        needed = min(self._growth * self._fitted, _SURPRISED if surprised else self._longest)
        needed = max(needed * (self._cost <= 2 * self._cost_fitted), self._first - self._fitted, 1)
        return (self._hurried or self.fresh >= needed) and self._pending is None and self.tick >= self._free_from

    def start(self, request: Request, load: Array) -> None:
        wait = math.ceil(ticks := self.refitter.seconds(len(request.rows)) / self._period)
        self._fitted, self.fresh, self._hurried = self._fitted + self.fresh, 0, False
        self._cost_fitted = self._cost
        self._ready_at, self._free_from = self.tick + wait, self.tick + math.ceil(2 * ticks)
        self._pending = self.worker.submit(self.refitter, request), load

    def finished(self) -> tuple[Outcome, Array] | None:
        """A fit whose time has come, and the load as it was when that began."""
        if self._pending is None or self.tick + 1 < self._ready_at or self.worker.is_late(self._pending[0]):
            return None
        (fit, load), self._pending = self._pending, None
        outcome = fit.result()
        if outcome is None and self.worker.trouble:  # a robot at rest brings no rows that would call for another
            self.hurry()
        if outcome is not None and self.tick - self._ready_at > _OVERDUE * self._fitted:
            # On a busy computer the robot has moved on, and a fit that could correct this one would be as late.
            outcome = outcome._replace(share=math.inf)
        return outcome and (outcome, load)
