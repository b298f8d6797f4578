"""Will this parameter file hold the robot? If not, what should change?"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.check import causes
from tsod_lqr_ros.check.assumptions import FoundTwin, flawed
from tsod_lqr_ros.check.bench import ROBOTS, Bench, started
from tsod_lqr_ros.check.day import Flight
from tsod_lqr_ros.check.rise import FAILED
from tsod_lqr_ros.check.trials import identified_fleet, physical_fleet
from tsod_lqr_ros.errors import TsodError, UnusableDataError
from tsod_lqr_ros.identification.dataset import load_datasets, pool
from tsod_lqr_ros.identification.prior import Prior
from tsod_lqr_ros.identification.twin.need import posterior_of
from tsod_lqr_ros.settings.controller import prior_of, request_of
from tsod_lqr_ros.settings.declaration import build
from tsod_lqr_ros.settings.described import arm_flaws, calibrated_arm, unperturbed
from tsod_lqr_ros.settings.parameters import ControllerParameters, SimulatorParameters
from tsod_lqr_ros.study.comparison import Comparison
from tsod_lqr_ros.study.differences import Differences


@dataclass
class Check:
    parameters: ControllerParameters
    understood: str = ""
    robots: str = ""
    flaws: list[list[str]] = field(default_factory=list)  # a table
    ours: list[Flight] = field(default_factory=list)
    fixed: list[Flight] = field(default_factory=list)
    gain_margin: tuple[float, float] | None = None
    delay_margin: float | None = None  # seconds
    survived: dict[str, float] = field(default_factory=dict)  # the most seconds of motor_lag and of command_delay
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


def check(
    values: Mapping[str, Any], progress: Callable[[str], None] = lambda _: None, log: Sequence[Path] = ()
) -> Check:
    """`log` is a recording of the robot itself."""
    p = replace(build(ControllerParameters, values), shadow=False)
    simulator, result, point = build(SimulatorParameters, values), Check(p), request_of(p).operating_point()
    fleet = physical_fleet(simulator) if simulator.plant == "mujoco" and simulator.model else None
    result.understood, result.causes = fleet.understood if fleet else "", causes.before_flying(p, point, fleet)
    if result.causes:
        return result
    progress("reading the offline data")
    try:
        prior = prior_of(p)
    except UnusableDataError as error:
        result.causes = [f"The offline data is not usable at a rate of {p.rate:g} Hz, which may be too slow. {error}"]
        return result
    arm = calibrated_arm(p, simulator, request_of(p, offline=False), log, p.period) if log else None
    if arm and not arm[0].trusted:
        raise TsodError(f"{log[0]} gives no arm to simulate. {' '.join(arm[0].findings()['notes'])}")
    twin = None if arm else _twin(p, simulator, prior, log, progress)
    if fleet is None:
        if p.swing_up:
            prior.warnings.append("The swing-up was not flown, since the file names no model to simulate it on.")
            p = result.parameters = replace(p, swing_up="", checkpoint="")
        if p.dynamics:  # a linear robot is no arm
            p = replace(
                p,
                dynamics="",
                checkpoint="",
                speed_limit=(),
                driver_adds_gravity=False,
                safe_action="constant",
            )
        fleet = identified_fleet(p, prior, point, twin.values if twin else None)
    fleet, result.flaws = flawed(fleet, simulator, values, prior, twin, arm_flaws(arm[0]) if arm else {})
    result.understood, result.robots = fleet.understood, f"{fleet.name} up to {fleet.off_by:.0%} off"
    bench, result.warnings = Bench(p, prior, fleet), prior.warnings
    result.gain_margin, delay = bench.margins()
    result.delay_margin = delay * p.period
    for seed in range(ROBOTS):
        progress(f"flying robot {seed + 1} of {ROBOTS}")
        result.ours.append(bench.flight(seed))
        result.fixed.append(bench.flight(seed, learning=False))
    lost = [seed for seed, flight in enumerate(result.ours) if flight.failure]
    if unrisen := [flight.failure for flight in result.ours if flight.failure.startswith(FAILED)]:
        result.causes = [f"It fails {unrisen[0]}. Give it more effort or room, a higher rate, or more swing_attempts."]
        return result
    hardest = lost[0] if lost else int(np.argmax([flight.cost for flight in result.ours]))
    if not lost or causes.drive_is_to_blame(bench, lost):
        result.survived = {
            flaw: bench.most_survived(flaw, hardest, progress) for flaw in ("motor_lag", "command_delay")
        }
    if lost:
        progress("trying changes")
        result.causes = causes.of_failures(bench, lost, result.usage(), point, bool(result.survived))
    return result


def _twin(
    p: ControllerParameters,
    simulator: SimulatorParameters,
    prior: Prior,
    log: Sequence[Path],
    progress: Callable[[str], None],
) -> FoundTwin | None:
    if log:
        request = request_of(p, offline=False)
        described = unperturbed(prior.sources[0], simulator, request, p.period)
        posterior = posterior_of(pool(load_datasets(log, request, progress)), request, described, progress)
        doubt = Differences(posterior, p.command, [""] * len(p.command)).doubt if posterior else "It is too short."
        if doubt or posterior is None:
            raise TsodError(f"{log[0]} gives no twin to fly. {doubt}")
        return FoundTwin(posterior.as_dict(), "the log")
    if (learnt := started(p, prior).learner.twin()) is not None:
        return FoundTwin(learnt, "the checkpoint")
    return FoundTwin(prior.twin, "the offline data", measured=False) if prior.twin else None
