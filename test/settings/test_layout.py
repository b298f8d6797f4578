"""What each state is taken to be: from the parameters where they say it, and otherwise from the offline data."""

from dataclasses import replace

import numpy as np
import pytest

from tsod_lqr_ros import OfflineSource
from tsod_lqr_ros.learning.layout import Layout
from tsod_lqr_ros.learning.methods import METHODS, learner_of
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.learning.structure import Joints
from tsod_lqr_ros.settings.layout import layout_of
from tsod_lqr_ros.settings.observed import driven_joints
from tsod_lqr_ros.settings.parameters import ControllerParameters

PERIOD = 0.02
ARRAY = ControllerParameters(rate=1 / PERIOD, state=("/x:data[0]", "/x:data[1]"), command=("/u:data",))


def mass_on_a_spring(scale=1.0, lag=0.0):
    """The state is its velocity, behind a filter that keeps `lag` of each last value, and `scale` × its position."""
    rng = np.random.default_rng(0)
    forces = rng.standard_normal(2000)
    position = velocity = filtered = 0.0
    states = [[0.0, 0.0]]
    for force in forces:
        change = PERIOD * (force - 4 * position - velocity)
        position += PERIOD * (velocity + change / 2)
        velocity += change
        filtered = lag * filtered + (1 - lag) * velocity
        states.append([filtered, scale * position])
    return [OfflineSource.from_trajectory(states + 1e-7 * rng.standard_normal((2001, 2)), forces)]


@pytest.mark.parametrize("method", METHODS)
def test_a_learner_finds_the_pairs_in_its_data(method):
    layout = learner_of(mass_on_a_spring(), 1.0, 1.0, LearnerOptions(method=method)).layout
    assert layout.velocity_of == {1: 0}
    assert layout.places.tolist() == [False, True]


def test_a_velocity_in_other_units_is_integrated_but_not_followed():
    layout = Layout.of_data(mass_on_a_spring(scale=180 / np.pi), PERIOD)
    assert layout.integrators.positions.tolist() == [1]
    assert layout.velocity_of == {}


def test_a_filtered_velocity_is_followed_but_not_integrated():
    layout = Layout.of_data(mass_on_a_spring(lag=0.7), PERIOD)
    assert layout.integrators.positions.tolist() == []
    assert layout.velocity_of == {1: 0}


def test_dynamics_say_the_order_whatever_the_data_shows():
    layout = layout_of(replace(ARRAY, dynamics="dynamics.json"), mass_on_a_spring())
    assert layout.velocity_of == {0: 1}
    assert layout.integrators.positions.tolist() == [0]


def test_the_parameters_say_what_is_hidden_and_what_follows_a_command():
    names = ("/joints:velocity[lift]", "/joints:position[lift]")
    p = replace(ARRAY, state=("none", names[1]), offline_state=names, safe_hold=names[1:])
    layout = layout_of(p, mass_on_a_spring())
    assert layout.hidden.tolist() == [True, False]
    assert layout.joints == {"lift": 1}
    assert layout.servos == ((0, 1),)


@pytest.mark.parametrize(
    ("text", "joints"),
    [
        ("/joints:position[left-knee] - 0.5", {"left-knee": 1}),
        ("/joints:positions['7']", {"7": 1}),
        ("-1 * /joints:position[knee]", {}),
        ("rate(/joints:position[knee])", {}),
        ("/joints:position[knee] + /joints:position[hip]", {}),
        ("/odom:pose.pose.position.x", {}),
    ],
)
def test_a_joint_is_named_by_its_own_position_alone(text, joints):
    assert layout_of(replace(ARRAY, state=("/x:data[0]", text)), mass_on_a_spring()).joints == joints


def test_friction_goes_to_the_simulators_joint_only_if_the_state_is_in_its_order():
    drives_the_third = np.array([[0, 0, 1.0, 0]])
    in_order = Joints(np.array([0, 1]), np.array([2, 3]))
    crossed = Joints(np.array([0, 1]), np.array([3, 2]))
    assert driven_joints(drives_the_third, in_order, "fixed").tolist() == [[1, 0]]
    assert driven_joints(drives_the_third, crossed, "fixed") is None
