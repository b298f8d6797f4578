"""Short runs of the studies. docs/results.md has the full ones."""

from dataclasses import replace

import numpy as np
import pytest

from tsod_lqr_ros.study.monte_carlo import run_study
from tsod_lqr_ros.study.rollout import run_methods
from tsod_lqr_ros.study.suites import SUITES


def summaries(scenario, seeds=4, jobs=1):
    return [outcome.as_json() for outcome in run_study([scenario], range(seeds), jobs)]


@pytest.mark.parametrize(
    "scenario", [SUITES["table"]()[i] for i in (2, 4)] + SUITES["standard"]()[5:12:4], ids=lambda s: s.name
)
def test_learning_halves_the_excess_cost_of_a_wrong_simulator(scenario):
    ours, fixed = summaries(scenario)
    assert ours["diverged"] == 0
    assert ours["excess_cost"]["mean"] < fixed["excess_cost"]["mean"] / 2


def test_learning_costs_little_when_the_simulator_is_right():
    ours, _ = summaries(SUITES["table"]()[3])
    assert ours["diverged"] == 0  # the mean leaves such runs out
    assert ours["excess_cost"]["mean"] < 0.02


def test_diverged_runs_are_counted():
    ours, fixed = summaries(replace(SUITES["table"]()[5], steps=3000))
    assert (ours["diverged"], fixed["diverged"], fixed["regret"]["mean"]) == (0, 4, None)


@pytest.mark.parametrize("index", range(3))
def test_nonlinear_robots_cost_less_than_with_the_fixed_gain(index):
    runs = run_methods(SUITES["physics"]()[index], 0)
    assert not runs["calibrated"].diverged
    if index == 1:
        assert runs["fixed"].diverged
    else:
        assert runs["calibrated"].cost.sum() < runs["fixed"].cost.sum()


def test_excess_cost_is_the_regret_beyond_the_optimums():
    runs = run_methods(replace(SUITES["table"]()[2], methods=("fixed", "optimal"), steps=6000), 0)
    fixed, optimal = runs.values()
    np.testing.assert_allclose(optimal.excess, 0, atol=1e-12)
    assert (fixed.cost - optimal.cost).mean() / fixed.optimal_cost == pytest.approx(fixed.excess.mean(), rel=0.1)


@pytest.mark.parametrize("suite", SUITES)
def test_every_suite_runs_and_does_not_depend_on_the_number_of_jobs(suite):
    scenario = replace(SUITES[suite]()[-1], steps=30, offline_steps=300)
    assert summaries(scenario, 2, jobs=1) == summaries(scenario, 2, jobs=2)
