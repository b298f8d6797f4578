"""When to fit, and when a fit is taken up. Both are counted in ticks, so a study waits as long as the node."""

import math
from concurrent.futures import Future

from tsod_lqr_ros.learning.twin.judge import Verdict
from tsod_lqr_ros.learning.twin.refit import Refitter, Request
from tsod_lqr_ros.learning.worker import Worker

_FIRST, _GROWTH, _LONGEST = 8, 0.4, 500  # rows
_SURPRISED = 50  # rows between fits while the twin predicts badly
_FORGOTTEN = 0.3  # of the memory that `forgetting` leaves


class FitSchedule:
    """Starts a fit when enough rows are `fresh`, and hands over its verdict once its time has passed."""

    def __init__(self, refitter: Refitter, period: float) -> None:
        self.refitter, self._period, self.worker = refitter, period, Worker()
        # A machine must first show what its sensors are, unless the very sign of its commands is in doubt.
        disputed = len(refitter.priors) > 1
        self._first = _FIRST if len(refitter.priors[0].joints.positions) and not disputed else 1
        self._growth = _GROWTH / (1 + 3 * disputed)
        forgetting = refitter.options.forgetting
        self._longest = _LONGEST if forgetting == 1 else min(max(_FORGOTTEN / (1 - forgetting), 20), _LONGEST)
        self.tick = self._free_from = self._ready_at = 0
        self._pending: Future[Verdict | None] | None = None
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

    def start(self, request: Request) -> None:
        wait = math.ceil(ticks := self.refitter.allowance(request) / self._period)
        self._fitted, self.fresh, self._hurried = self._fitted + self.fresh, 0, False
        self._cost_fitted = self._cost
        self._ready_at, self._free_from = self.tick + wait, self.tick + math.ceil(2 * ticks)
        self._pending = self.worker.submit(self.refitter, request)

    def finished(self) -> tuple[Verdict, float] | None:
        """A fit whose time has come, and the ticks by which it is late, for each of its rows."""
        if self._pending is None or self.tick + 1 < self._ready_at or self.worker.is_late(self._pending):
            return None
        verdict = self._pending.result()
        self._pending = None
        if verdict is None and self.worker.trouble:  # a robot at rest brings no rows that would call for another
            self.hurry()
        return verdict and (verdict, (self.tick - self._ready_at) / max(self._fitted, 1))
