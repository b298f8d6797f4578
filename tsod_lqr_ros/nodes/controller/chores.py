"""What the loop does now and then, in the time that a tick leaves."""

import time
from collections.abc import Callable
from dataclasses import dataclass

_OVERDUE = 0.05  # seconds after which a chore is done although there is no time for it


@dataclass
class _Chore:
    do: Callable[[], object]
    every: float
    due: float = 0.0


class Chores:
    def __init__(self) -> None:
        self._chores: list[_Chore] = []

    def add(self, do: Callable[[], object], every: float) -> None:
        self._chores.append(_Chore(do, every))

    def start(self, now: float) -> None:
        """Spread out, so that they do not all fall on one tick."""
        for index, chore in enumerate(self._chores):
            chore.due = now + min(chore.every, 0.1) * (1 + index / len(self._chores))

    def do(self, has_time: Callable[[], bool], goes_on: Callable[[], bool]) -> None:
        now = time.monotonic()
        for chore in self._chores:
            if now >= chore.due and (has_time() or now >= chore.due + _OVERDUE):
                chore.due = now + chore.every
                chore.do()
                if not has_time() or not goes_on():
                    return
