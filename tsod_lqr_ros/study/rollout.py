"""One seeded run of each method on the same noise, and its measures.

    excess cost = Σ (u − K*x)ᵀ(R + BᵀP*B)(u − K*x) / (T·J*)        regret = Σ (c_t − J*)

Both have the same expectation up to an end term; the first has far less variance.
"""

from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Indices
from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.stepper import Stepper
from tsod_lqr_ros.plants.flaws import Hardware
from tsod_lqr_ros.study.closed_loop import ClosedLoop
from tsod_lqr_ros.study.methods import make_cycle
from tsod_lqr_ros.study.scenario import Scenario, Trial

_DIVERGED = 1e3  # a run has diverged once a state alone costs this much more than J*, in amplitude


class Run(NamedTuple):
    """Per-step values; shorter than T if the run diverged."""

    states: Array
    seen: Array  # by the sensors
    commands: Array
    cost: Array
    excess: Array  # in units of J*
    optimal_cost: float  # J*
    diverged: bool


def run_methods(scenario: Scenario, seed: int) -> dict[str, Run]:
    trial = scenario.draw(seed)
    return {
        method: roll_out(scenario, trial, make_cycle(method, scenario, trial, seed), seed)
        for method in scenario.methods
    }


def roll_out(scenario: Scenario, trial: Trial, cycle: ControlCycle, seed: int) -> Run:
    """The cycle's excitation, if it has any, decays as t^(−1/4)."""
    plant = trial.plant
    gain, cost_to_go = trial.optimum
    optimal_cost = float(cost_to_go.diagonal() @ plant.noise_std**2)
    reach = _reach(scenario, trial, optimal_cost)
    robot = Hardware(plant, scenario.flaws, scenario.period, plant.operating_state + scenario.start, seed)
    in_transit = [plant.operating_command] * scenario.options.get("delay_steps", 0)
    loop = ClosedLoop(Stepper(cycle), robot, np.random.default_rng([seed, 2]), cycle.sent, in_transit)
    for _ in range(scenario.skipped):
        plant.noise(loop.rng)
    sensor = np.random.default_rng([seed, 3])
    dither = cycle.excitation
    references = dict(scenario.references)
    target = np.concatenate((plant.operating_state, plant.operating_command))
    states, seen, applied, targets = [], [], [], []
    for step in range(scenario.steps):
        if step in references:
            cycle.set_reference(references[step])
            target = np.concatenate((references[step], plant.holding_command(references[step])))
        if not (np.abs(robot.state - plant.operating_state) < reach).all():
            break
        if dither is not None:
            cycle.excitation = dither * (step + 1) ** -0.25
        states.append(robot.state)
        targets.append(target)
        seen.append(robot.measured + scenario.sensor_std * sensor.standard_normal(plant.n))
        loop.control(seen[-1])
        applied.append(loop.coast(push=scenario.shove_at(step)))
    commands = np.array(applied)
    x, u = np.split(np.hstack((states, commands)) - targets, [plant.n], axis=1)
    b = plant.model()[1]
    return Run(
        np.array(states),
        np.array(seen),
        commands,
        quadratic(x, trial.q) + quadratic(u, trial.r),
        quadratic(u - x @ gain.T, trial.r + b.T @ cost_to_go @ b) / max(optimal_cost, 1e-300),
        optimal_cost,
        len(states) < scenario.steps,
    )


def _reach(scenario: Scenario, trial: Trial, optimal_cost: float) -> Array:
    """The deviation of each state beyond which a run has diverged."""
    if scenario.reach is not None:
        return np.asarray(scenario.reach)
    weights = trial.q.diagonal()
    weights = np.where(weights > 0, weights, weights[weights > 0].min())
    return np.asarray(_DIVERGED * (np.sqrt(optimal_cost / weights) + np.abs(scenario.start)))


def sample_steps(steps: int) -> Indices:
    """The steps at which a curve is kept."""
    return np.unique(np.linspace(1, steps, 100).round().astype(np.intp))


def quadratic(rows: Array, weight: Array) -> Array:
    return np.asarray(((rows @ weight) * rows).sum(axis=1))
