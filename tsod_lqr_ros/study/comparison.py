"""Runs beside the fixed gain's on the same robots and noise: falls and the worst run, as well as the mean."""

import math
from collections.abc import Sequence
from typing import NamedTuple

HARM = 1.25  # times the fixed gain's cost


class Comparison(NamedTuple):
    runs: int
    falls: int
    fixed_falls: int
    lost: int  # falls where the fixed gain held
    ratios: list[float]  # of the costs, where both held

    @classmethod
    def of(cls, ours: Sequence[float | None], fixed: Sequence[float | None]) -> "Comparison":
        """From each run's cost, which is None where it fell."""
        pairs = list(zip(ours, fixed, strict=True))
        ratios = [(own + 1e-300) / (other + 1e-300) for own, other in pairs if own is not None and other is not None]
        lost = sum(own is None and other is not None for own, other in pairs)
        return cls(len(pairs), ours.count(None), fixed.count(None), lost, ratios)

    @property
    def mean(self) -> float:
        """Geometric."""
        return math.exp(sum(map(math.log, self.ratios)) / len(self.ratios)) if self.ratios else math.nan

    @property
    def worst(self) -> float:
        return max(self.ratios, default=math.nan)

    @property
    def harmed(self) -> int:
        return sum(ratio > HARM for ratio in self.ratios)

    def cells(self) -> list[str]:
        counts = (self.runs, self.falls, self.fixed_falls, self.harmed)
        return [*map(str, counts), *(f"{ratio:.2f}" if self.ratios else "-" for ratio in (self.mean, self.worst))]


HEADER = ["runs", "falls", "fixed gain's falls", f"above {HARM}", "geometric mean", "worst"]
