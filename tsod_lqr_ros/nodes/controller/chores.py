"""What the loop does now and then, in the time that a tick leaves."""

from collections.abc import Callable
from dataclasses import dataclass

_OVERDUE = 0.05  # seconds after which a chore is done although there is no time for it


@dataclass
class _Chore:
    """`every` and `due` are in steady seconds."""

    do: Callable[[], object]
    every: float
    due: float = 0.0


class Chores:
    """Periodic tasks of low priority. One waits for spare time, but not for ever."""

    def __init__(self) -> None:
        self._chores: list[_Chore] = []

    def add(self, do: Callable[[], object], every: float) -> None:
        self._chores.append(_Chore(do, every))

    def start(self, now: float) -> None:
        """Spread out, so that they do not all fall on one tick."""
        for index, chore in enumerate(self._chores):
            chore.due = now + min(chore.every, 0.1) * (1 + index / len(self._chores))

    def do(self, now: float, has_time: Callable[[], bool], goes_on: Callable[[], bool]) -> None:
        for chore in self._chores:
            if now >= chore.due and (has_time() or now >= chore.due + _OVERDUE):
                chore.due = now + chore.every
                chore.do()
                if not has_time() or not goes_on():
                    return
