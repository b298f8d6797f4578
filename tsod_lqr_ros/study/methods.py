"""The controllers that a study compares. Each one is the product's own cycle, set up differently."""

from dataclasses import replace

import numpy as np

from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.timing import Timing
from tsod_lqr_ros.errors import TsodError, choices
from tsod_lqr_ros.learning.methods import learner_of
from tsod_lqr_ros.learning.offline import DELTA, RIDGE, OfflineSource, typical_sizes
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.study.scenario import Scenario, Trial

METHODS = {
    "calibrated": "the default",
    "fixed": "the fixed LQR gain of the offline fit",
    "optimal": "LQR on the true model",
    "paper": "Algorithm 1",
    "no-offline": "Thompson sampling with no offline data",
    "estimate-only": "Thompson sampling with the offline estimate, but not its precision",
    "dither": "certainty equivalence from the offline estimate, with decaying dither",
}
_DITHER = 0.3  # of the offline commands' size, at the first step


def check_method(method: str) -> tuple[str, float | None]:
    """Split `name` or `name@exploration`."""
    name, _, factor = method.partition("@")
    if name not in METHODS:
        raise TsodError(f"Unknown method '{name}'. {choices(name, METHODS)}")
    try:
        return name, float(factor) if factor else None
    except ValueError:
        raise TsodError(f"In '{method}', what follows @ must be a number: the exploration.") from None


def make_cycle(method: str, scenario: Scenario, trial: Trial, seed: int) -> ControlCycle:
    name, exploration = check_method(method)
    plant, sources = trial.plant, trial.sources
    if name == "calibrated":
        options = LearnerOptions(**{**scenario.options, "seed": seed})
    else:
        options = LearnerOptions(
            method="paper",
            seed=seed,
            delta2=DELTA / (16 * scenario.steps),
            delay_steps=scenario.options.get("delay_steps", 0),
            reject_outliers=False,
            exploration=0.0 if name == "dither" else None,
        )
    if exploration is not None:
        options = replace(options, exploration=exploration)
    if name == "optimal":
        sources = [replace(sources[0], theta=np.hstack(plant.model()).T)]
    elif name in ("paper", "no-offline", "estimate-only"):
        options = replace(options, true_model=np.hstack(plant.model()), max_cost=_cost_bound(trial))
    if name in ("no-offline", "estimate-only", "dither"):
        sources = [_ridge_prior(trial, name != "no-offline", scenario.m_delta)]
    low, high = scenario.command_limits
    # Every method starts from what the simulator knows of the command that holds the plant.
    holding = plant.operating_command if name == "optimal" else trial.operating_command
    envelope = Envelope(
        plant.n,
        plant.m,
        operating_state=plant.operating_state,
        operating_command=holding,
        command_min=low,
        command_max=high,
        safe_command=np.clip(np.zeros(plant.m), low, high),
    )
    learner = learner_of(sources, trial.q, trial.r, options)
    cycle = ControlCycle(learner, Timing(scenario.period, "state"), envelope)
    if name in ("fixed", "optimal"):
        cycle.set_learning(False)
    if name == "dither":
        cycle.excitation = _DITHER * typical_sizes(trial.sources)[0][plant.n :]
    return cycle


def _cost_bound(trial: Trial) -> float:
    """M_P, which the paper leaves open: ten times the optimum."""
    return 10 * float(trial.optimum.cost_to_go.trace())


def _ridge_prior(trial: Trial, centred: bool, m_delta: float | None) -> OfflineSource:
    """V₀ = μI around the offline estimate or zero, with √μ times a bound on the error as radius."""
    first, truth = trial.sources[0], np.hstack(trial.plant.model()).T
    theta = first.theta if centred else np.zeros_like(truth)
    bound = m_delta if centred and m_delta is not None else float(np.linalg.norm(truth - theta))
    precision = RIDGE * np.eye(len(theta))
    return OfflineSource(precision, theta, first.noise_std, first.offset, 1, RIDGE**0.5 * bound)
