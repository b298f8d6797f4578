"""Why a parameter file does not hold its robot, and what to change."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Array, as_vector
from tsod_lqr_ros.check.bench import ROBOTS, Bench
from tsod_lqr_ros.check.trials import OFF_BY, Fleet
from tsod_lqr_ros.check.wiring import Wiring
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.lqr.lapack import spectral_radius
from tsod_lqr_ros.settings.parameters import ControllerParameters

_FALL_PER_STEP = 0.25  # the fastest unstable pole times the period, beyond which no tuning helps much
_THIN_DELAY = 1.5  # periods: a differenced velocity, a motor and a late command take about one


def before_flying(p: ControllerParameters, point: Array, fleet: Fleet | None) -> list[str]:
    return [*_cannot_hold_still(p, point), *(() if fleet is None else (*_too_slow(fleet, p), *_miswired(fleet, p)))]


def _miswired(fleet: Fleet, p: ControllerParameters) -> Iterator[str]:
    for index in Wiring(p, fleet.signals).misread()[:1]:
        yield (
            f"The state '{p.state[index]}' misreads the model's sensors, which give it as '{fleet.signals[index]}'. "
            "Correct the signal, or the model."
        )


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


def drive_is_to_blame(bench: Bench, lost: list[int]) -> bool:
    flaws = bench.fleet.flaws
    late = flaws.motor_lag + flaws.command_delay > _THIN_DELAY * bench.p.period
    return late and bench.with_flaws(motor_lag=0.0, command_delay=0.0).holds(lost[:2])


def of_failures(bench: Bench, lost: list[int], usage: Array, point: Array, slow_drive: bool) -> list[str]:
    return [*_too_slow(bench.fleet, bench.p), *(_too_weak(bench.p, point) or _by_trial(bench, lost, usage, slow_drive))]


def _by_trial(bench: Bench, lost: list[int], usage: Array, slow_drive: bool) -> list[str]:
    """A change is a cause if, alone, it saves the robots that were lost, and loses no other."""
    p, flaws, seeds = bench.p, bench.fleet.flaws, list(dict.fromkeys([*lost, *range(ROBOTS)]))

    def mends(**changes: Any) -> bool:
        with suppress(TsodError):
            changed = bench.with_parameters(**changes)
            return changed.has_sound_margins() and changed.holds(seeds)
        return False

    def mending_r(*factors: float) -> float | None:
        return next((f for f in factors if mends(r=tuple(f * np.array(p.r or [1.0] * len(p.command))))), None)

    causes, delay = [], bench.margins()[1]
    if (usage > 0.99).any() and mends(command_min=(), command_max=()):
        name = p.command[int((usage > 0.99).mean(axis=0).argmax())]
        causes.append(
            f"The command limits are too low: without them it holds. Widen command_min and command_max of {name}."
        )
    if p.command_rate_max and mends(command_rate_max=()):
        causes.append("The limit command_rate_max is too low: without it the robot holds.")
    late = flaws.motor_lag + flaws.command_delay
    if slow_drive:
        gentler = mending_r(10, 100, 1000)
        causes.append(
            f"The drive is too slow: commands act {1000 * late:.0f} ms late, and with a prompt drive it holds. "
            + (f"With r multiplied by {gentler:g} it holds too." if gentler else "No larger r makes up for that.")
        )
    elif delay < _THIN_DELAY:
        gentler = mending_r(10, 1000)
        causes.append(
            f"The rate is too slow for this gain, which bears only {delay:.1f} periods of "
            "delay. Raise rate, and record again" + (f"; or multiply r by {gentler:g}." if gentler else ".")
        )
    elif factor := mending_r(1e-1, 1e-2, 1e-4, 1e-6, 1e-9, 1e-12):
        causes.append(f"r is too large, so the robot is held too softly. With r divided by {1 / factor:g} it holds.")
    elif not causes and (factor := mending_r(10, 1000)):
        causes.append(f"r is too small, so the gain is too violent. With r multiplied by {factor:g} it holds.")
    if not causes and (p.state_min or p.state_max) and mends(state_min=(), state_max=()):
        causes.append("The bounds are too tight: without state_min and state_max it holds.")
    return causes or [
        "No one change of the limits, the bounds or r mends it with sound margins. Raise rate, or weigh in q the "
        "state that fails."
    ]
