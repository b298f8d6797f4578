"""A robot that stands quietly gives data that shows little, over which a twin drifts. That must not topple it."""

from dataclasses import replace

import mujoco
import numpy as np
import pytest

from tsod_lqr_ros.learning.twin.priors import KINDS
from tsod_lqr_ros.plants.flaws import Flaws
from tsod_lqr_ros.study import robots
from tsod_lqr_ros.study.hardware import scenarios
from tsod_lqr_ros.study.rollout import run_methods

ROBOTS = robots.familiar() | robots.unseen()


def standing(robot, seconds):
    """With no pushes, differenced encoders, and a little friction at every joint."""
    (scenario,) = scenarios({"": robot}, ["all, quiet"])
    model = mujoco.MjModel.from_xml_path(str(robot.file))
    little = 0.01 * np.sqrt(model.dof_M0 * model.body_subtreemass[model.dof_bodyid])
    flaws = Flaws(robot.tick, 1.0, np.maximum(robot.friction, little))
    return replace(scenario, steps=round(seconds / robot.period), shove=0.0, flaws=flaws)


def falls(scenario, method, seed):
    return run_methods(replace(scenario, methods=(method,)), seed)[method].diverged


@pytest.mark.parametrize("seed", range(3))
def test_a_double_pendulum_stays_up_although_its_twin_has_no_term_for_the_poles_friction(monkeypatch, seed):
    monkeypatch.setitem(KINDS, "passive_friction", KINDS["passive_friction"]._replace(most=0))
    robot = replace(ROBOTS["double pendulum"], period=0.005, q=(10, 1, 1, 0.01, 0.001, 0.001), r=(0.003,))
    assert not falls(standing(replace(robot, excitation=(15,)), 15), "calibrated", seed)


@pytest.mark.long
@pytest.mark.parametrize("name", ROBOTS)
def test_learning_topples_no_robot_in_a_minute_that_the_fixed_gain_holds(name):
    scenario = standing(ROBOTS[name], 60)
    assert not falls(scenario, "calibrated", 0) or falls(scenario, "fixed", 0)
