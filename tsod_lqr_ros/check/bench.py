"""A parameter file on its fleet: the flights, and the margins."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from tsod_lqr_ros.check.day import Flight, fly
from tsod_lqr_ros.check.margins import delay_margin, gain_margins
from tsod_lqr_ros.check.trials import Fleet
from tsod_lqr_ros.check.wiring import Wiring
from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.identification.checkpoint import made_for, resume
from tsod_lqr_ros.identification.prior import Prior
from tsod_lqr_ros.settings.controller import cycle_of
from tsod_lqr_ros.settings.parameters import ControllerParameters
from tsod_lqr_ros.settings.topics import command_types

ROBOTS = 6
LATENESS = 2 ** (np.arange(-2, 13) / 2)  # periods of lag or of delay that are tried
_SOUND_GAIN, _SOUND_DELAY = 1.4, 1.0  # a factor either way, and periods


def started(p: ControllerParameters, prior: Prior, resumed: bool = True) -> ControlCycle:
    cycle = cycle_of(p, prior, field_types=command_types(p))
    if resumed and p.checkpoint and (checkpoint := Path(p.checkpoint).expanduser()).exists():
        resume(checkpoint, cycle, made_for(cycle, list(p.command)))
    return cycle


@dataclass(frozen=True)
class Bench:
    p: ControllerParameters
    prior: Prior
    fleet: Fleet

    def with_parameters(self, **changes: Any) -> "Bench":
        return replace(self, p=replace(self.p, **changes))

    def with_flaws(self, **changes: Any) -> "Bench":
        return replace(self, fleet=replace(self.fleet, flaws=replace(self.fleet.flaws, **changes)))

    def flight(self, seed: int, learning: bool = True) -> Flight:
        cycle = started(replace(self.p, seed=self.p.seed + seed), self.prior, resumed=learning)
        cycle.set_learning(learning)
        return fly(cycle, self.p, self.fleet.robot(seed), Wiring(self.p, self.fleet.signals), seed)

    def holds(self, seeds: Sequence[int]) -> bool:
        return not any(self.flight(seed).failure for seed in seeds)

    def margins(self) -> tuple[tuple[float, float], float]:
        """Of the first gain on the flawless model: as `gain_margins`, and the delay in periods."""
        (a, b), gain = self.fleet.nominal.model(), cycle_of(self.p, self.prior).gain
        return gain_margins(a, b, gain), delay_margin(a, b, gain)

    def has_sound_margins(self) -> bool:
        (least, largest), delay = self.margins()
        return min(1 / least, largest) >= _SOUND_GAIN and delay >= _SOUND_DELAY

    def most_survived(self, flaw: str, seed: int, progress: Callable[[str], None]) -> float:
        """Seconds of `motor_lag` or `command_delay`, with the other flaws as they are. It is found by bisection."""
        progress(f"trying more {flaw}")
        held, failed = -1, len(LATENESS)
        while failed - held > 1:
            middle = (held + failed) // 2
            holds = self.with_flaws(**{flaw: LATENESS[middle] * self.p.period}).holds([seed])
            held, failed = (middle, failed) if holds else (held, middle)
        return float(LATENESS[held] * self.p.period) * (held >= 0)
