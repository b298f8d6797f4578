"""One seeded run of each method on the same noise, and its measures.

    excess cost = Σ (u − K*x)ᵀ(R + BᵀP*B)(u − K*x) / (T·J*)        regret = Σ (c_t − J*)

Both have the same expectation up to an end term; the first has far less variance.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Indices
from tsod_lqr_ros.control.stepper import Stepper
from tsod_lqr_ros.plants.flaws import Hardware
from tsod_lqr_ros.study.methods import make_controller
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
        method: roll_out(scenario, trial, make_controller(method, scenario, trial, seed), seed)
        for method in scenario.methods
    }


def roll_out(scenario: Scenario, trial: Trial, controller: Stepper, seed: int) -> Run:
    plant, (gain, cost_to_go) = trial.plant, trial.optimum
    process, sensor = np.random.default_rng([seed, 2]), np.random.default_rng([seed, 3])
    optimal_cost = float(cost_to_go.diagonal() @ plant.noise_std**2)
    reach = scenario.reach
    if reach is None:
        weights = trial.q.diagonal()
        reach = _DIVERGED * (
            np.sqrt(optimal_cost / np.where(weights > 0, weights, weights[weights > 0].min())) + np.abs(scenario.start)
        )
    references = dict(scenario.references)
    delayed = deque([plant.operating_command] * scenario.options.get("delay_steps", 0))
    state, target = plant.operating_state + scenario.start, plant.operating_state
    holding = plant.operating_command
    states, seen, commands, targets = [], [], [], []
    robot = Hardware(plant, scenario.flaws, scenario.period, state, seed)
    for step in range(scenario.steps):
        if step in references:
            target, holding = references[step], plant.holding_command(references[step])
            controller.cycle.set_reference(target)
        if not (np.abs(state - plant.operating_state) < reach).all():
            break
        seen.append(robot.measured + scenario.sensor_std * sensor.standard_normal(plant.n))
        delayed.append(controller(seen[-1]))
        states.append(state)
        commands.append(delayed.popleft())
        targets.append(np.concatenate((target, holding)))
        robot.advance(commands[-1], process, push=scenario.shove * (-1) ** (step // 500) if step % 500 >= 490 else 0.0)
        state = robot.state
    x, u = np.split(np.hstack((states, commands)) - targets, [plant.n], axis=1)
    b = plant.model()[1]
    return Run(
        np.array(states),
        np.array(seen),
        np.array(commands),
        quadratic(x, trial.q) + quadratic(u, trial.r),
        quadratic(u - x @ gain.T, trial.r + b.T @ cost_to_go @ b) / max(optimal_cost, 1e-300),
        optimal_cost,
        len(states) < scenario.steps,
    )


def sample_steps(steps: int) -> Indices:
    """The steps at which a curve is kept."""
    return np.unique(np.linspace(1, steps, 100).round().astype(np.intp))


def quadratic(rows: Array, weight: Array) -> Array:
    return np.asarray(((rows @ weight) * rows).sum(axis=1))
