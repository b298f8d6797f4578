"""Will this parameter file hold the robot? If not, what should change?"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Array, as_vector
from tsod_lqr_ros.check.margins import delay_margin, gain_margins
from tsod_lqr_ros.check.trials import OFF_BY, Fleet, Flight, fly, identified_fleet, physical_fleet
from tsod_lqr_ros.errors import TsodError, UnusableDataError
from tsod_lqr_ros.identification.prior import Prior
from tsod_lqr_ros.lqr.lapack import spectral_radius
from tsod_lqr_ros.settings.controller import cycle_of, prior_of, request_of
from tsod_lqr_ros.settings.declaration import build
from tsod_lqr_ros.settings.parameters import ControllerParameters, SimulatorParameters
from tsod_lqr_ros.settings.topics import command_types
from tsod_lqr_ros.study.comparison import Comparison

ROBOTS = 6
_FALL_PER_STEP = 0.25  # the fastest unstable pole times the period, beyond which no tuning helps much
_THIN_DELAY = 1.5  # periods: a differenced velocity, a motor and a late command take about one


@dataclass
class Check:
    parameters: ControllerParameters
    robots: str = ""
    ours: list[Flight] = field(default_factory=list)
    fixed: list[Flight] = field(default_factory=list)
    gain_margin: tuple[float, float] | None = None
    delay_margin: float | None = None  # seconds
    causes: list[str] = field(default_factory=list)  # each says what to change
    warnings: list[str] = field(default_factory=list)

    @property
    def holds(self) -> bool:
        return bool(self.ours) and not any(flight.failure for flight in self.ours)

    @property
    def comparison(self) -> Comparison:
        return Comparison.of(*([None if f.failure else f.cost for f in flights] for flights in (self.ours, self.fixed)))

    def usage(self) -> Array:
        """(flights' steps, m): each command over its limit, in the flights that held, or else in all."""
        p, flights = self.parameters, [f for f in self.ours if not f.failure] or self.ours
        sent = np.concatenate([flight.commands for flight in flights])
        low, high = np.array(p.command_min or -np.inf), np.array(p.command_max or np.inf)
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.where(sent < 0, sent / low, sent / high))


def check(values: Mapping[str, Any], progress: Callable[[str], None] = lambda _: None) -> Check:
    p = replace(build(ControllerParameters, values), shadow=False, checkpoint="", hold_at_start=())  # it must come home
    simulator, result, point = build(SimulatorParameters, values), Check(p), request_of(p).operating_point()
    fleet = physical_fleet(simulator) if simulator.plant == "mujoco" and simulator.model else None
    result.causes = [*_cannot_hold_still(p, point), *(_too_slow(fleet, p) if fleet else ())]
    if result.causes:
        return result
    progress("reading the offline data")
    try:
        prior = prior_of(p)
    except UnusableDataError as error:
        result.causes = [f"The offline data is not usable at a rate of {p.rate:g} Hz, which may be too slow. {error}"]
        return result
    if fleet is None:
        p, fleet = replace(p, dynamics=""), identified_fleet(p, prior, point)
    result.robots, result.warnings = fleet.described, prior.warnings
    (a, b), gain = fleet.nominal.model(), cycle_of(p, prior).gain
    result.gain_margin, result.delay_margin = gain_margins(a, b, gain), delay_margin(a, b, gain) * p.period
    for seed in range(ROBOTS):
        progress(f"flying robot {seed + 1} of {ROBOTS}")
        result.ours.append(_flight(p, prior, fleet, seed))
        result.fixed.append(_flight(p, prior, fleet, seed, learning=False))
    if not result.holds:
        progress("trying changes")
        result.causes = [*_too_slow(fleet, p), *(_too_weak(p, point) or _causes(result, p, prior, fleet))]
    return result


def _flight(p: ControllerParameters, prior: Prior, fleet: Fleet, seed: int, learning: bool = True) -> Flight:
    cycle = cycle_of(replace(p, seed=p.seed + seed), prior, field_types=command_types(p))
    cycle.set_learning(learning)
    return fly(cycle, fleet.robot(seed), seed)


def _cannot_hold_still(p: ControllerParameters, point: Array) -> Iterator[str]:
    m = len(p.command)
    low = as_vector("command_min", p.command_min or -np.inf, m, infinite=True)
    high = as_vector("command_max", p.command_max or np.inf, m, infinite=True)
    for index in np.flatnonzero((low < high) & ((point[-m:] < low) | (point[-m:] > high)))[:1]:
        yield (
            f"The command limits are too low: holding still takes {point[-m:][index]:.3g} on {p.command[index]}. "
            "Widen command_min and command_max."
        )


def _too_weak(p: ControllerParameters, point: Array) -> list[str]:
    """If a robot that is heavier than the model cannot even be held still."""
    holding = point[-len(p.command) :]
    shares = holding / np.where(holding < 0, p.command_min or -np.inf, np.maximum(p.command_max or np.inf, 1e-300))
    if shares.max() * (1 + OFF_BY) < 1:
        return []
    return [
        f"The command limits are too low for this pose: holding still takes {shares.max():.0%} of the limit of "
        f"{p.command[int(shares.argmax())]}. Record a pose that takes less effort, or widen the limit."
    ]


def _too_slow(fleet: Fleet, p: ControllerParameters) -> Iterator[str]:
    fall = math.log(max(spectral_radius(fleet.nominal.model()[0]), 1.0))
    if fall > _FALL_PER_STEP:
        yield (
            f"The rate is too slow: the robot's error doubles every {1000 * math.log(2) / fall * p.period:.0f} ms. "
            f"Raise rate to at least {4 * fall / _FALL_PER_STEP * p.rate:.0f} Hz, and record again."
        )


def _causes(result: Check, p: ControllerParameters, prior: Prior, fleet: Fleet) -> list[str]:
    """A change is a cause if, alone, it saves the robots that were lost."""
    lost = [seed for seed, flight in enumerate(result.ours) if flight.failure][:3]

    def mends(**changes: Any) -> bool:
        try:
            return not any(_flight(replace(p, **changes), prior, fleet, seed).failure for seed in lost)
        except TsodError:
            return False

    def mending_r(*factors: float) -> float | None:
        return next((f for f in factors if mends(r=tuple(f * np.array(p.r or [1.0] * len(p.command))))), None)

    causes = []
    if (result.usage() > 0.99).any() and mends(command_min=(), command_max=()):
        name = p.command[int((result.usage() > 0.99).mean(axis=0).argmax())]
        causes.append(
            f"The command limits are too low: without them it holds. Widen command_min and command_max of {name}."
        )
    if p.command_rate_max and mends(command_rate_max=()):
        causes.append("The limit command_rate_max is too low: without it the robot holds.")
    if result.delay_margin is not None and result.delay_margin < _THIN_DELAY * p.period:
        gentler = mending_r(10, 1000)
        causes.append(
            f"The rate is too slow for this gain, which bears only {result.delay_margin / p.period:.1f} periods of "
            "delay. Raise rate, and record again" + (f"; or multiply r by {gentler:g}." if gentler else ".")
        )
    elif factor := mending_r(1e-2, 1e-4, 1e-6, 1e-9, 1e-12):
        causes.append(f"r is too large, so the robot is held too softly. With r divided by {1 / factor:g} it holds.")
    elif not causes and (factor := mending_r(10, 1000)):
        causes.append(f"r is too small, so the gain is too violent. With r multiplied by {factor:g} it holds.")
    if not causes and (p.state_min or p.state_max) and mends(state_min=(), state_max=()):
        causes.append("The bounds are too tight: without state_min and state_max it holds.")
    return causes or [
        "No one change of the limits, the bounds or r mends it. Raise rate, or weigh in q the state that fails."
    ]
