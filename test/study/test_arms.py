"""The study of a geared arm."""

from dataclasses import replace

import numpy as np
import pytest

from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant
from tsod_lqr_ros.share import config_file
from tsod_lqr_ros.study.arms import ARM, Trial
from tsod_lqr_ros.study.computed_torque import ComputedTorquePid, Gains
from tsod_lqr_ros.study.generated import generate
from tsod_lqr_ros.study.pick_and_place import ROUND, PickAndPlace, tool_errors


def test_a_tasks_speeds_and_accelerations_are_those_of_its_positions():
    task = PickAndPlace.drawn(np.zeros(2), 3, (1.0, 2.0), np.random.default_rng(0))
    times = np.arange(0, 3 * ROUND, 1e-4)
    positions, velocities, accelerations = task.motion(times)
    np.testing.assert_allclose(positions[[0, -1]], task.poses[[0, -1]])
    np.testing.assert_allclose(np.gradient(positions, times, axis=0), velocities, atol=1e-3)
    np.testing.assert_allclose(np.gradient(velocities, times, axis=0), accelerations, atol=1e-2)


def test_the_tools_error_is_a_distance():
    errors = tool_errors(MujocoPlant(config_file("arm.urdf")), np.array([[0, 0, np.pi]]), np.zeros((1, 3)))
    assert errors == pytest.approx([0.5])


def test_computed_torque_knows_the_bodies_and_the_rotors():
    arm, rotors, wanted = MujocoPlant(config_file("arm.urdf")), [0.4, 0.6, 0.3], np.array([1.0, -2.0, 3.0])
    effort = ComputedTorquePid(arm, rotors, Gains(30, 0.8, 0.2), 0.005).step(np.zeros(6), *np.zeros((2, 3)), wanted)
    np.testing.assert_allclose(effort, arm.operating_command + (arm.inertia() + np.diag(rotors)) @ wanted)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return generate(tmp_path_factory.mktemp("arm"), ARM)


def test_the_first_move_does_not_wait_for_a_wrist_whose_rotor_is_being_found(file):
    assert max(Trial(file, seed, rounds=1).under_tsod(learning=True).errors[0] for seed in (0, 7)) < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_an_elastic_arm_follows_through_changes_of_payload(file, seed):
    trial = Trial(file, seed, rounds=4)
    rigid = trial.flaws
    trial.flaws = replace(
        rigid,
        joint_stiffness=[17500, 20000, 11000, 3000, 3000, 1900],
        viscous_friction=rigid.viscous_friction / 5,
        rotor_inertia=0.6 * rigid.rotor_inertia,
    )
    outcome = trial.under_tsod(learning=True)
    assert outcome.errors.max() < 0.015
    assert outcome.payload_errors.max() < 1.0
