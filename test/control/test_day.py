"""Ordinary handling throws no robot about. Every robot is 25 % off its model, and has flaws."""

import numpy as np
import pytest
from days import STICKY_PENDULUM, TURNTABLE, Day
from robots import ARM_POSE, recorded
from support import ROOT

from tsod_lqr_ros.arrays import wrap_angle
from tsod_lqr_ros.settings.controller import prior_of
from tsod_lqr_ros.settings.declaration import build
from tsod_lqr_ros.settings.parameter_file import read_parameters
from tsod_lqr_ros.settings.parameters import ControllerParameters

FAR = [1.5, 0.4, -1.0]


def written(factory, text, **wishes):
    folder = factory.mktemp("robot")
    (folder / "robot.urdf").write_text(text)
    return recorded(folder, folder / "robot.urdf", **wishes)


@pytest.fixture(scope="module")
def arm(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("arm"), ROOT / "config/arm.urdf", pose=ARM_POSE)


@pytest.fixture(scope="module")
def quadrotor(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("quadrotor"), ROOT / "config/quadrotor.xml")


@pytest.fixture(scope="module")
def turntable(tmp_path_factory):
    return written(tmp_path_factory, TURNTABLE, pose={"turn": 3.1415})


def settled(file, seed=0, **how):
    day = Day(file, seed, **how)
    day.run(2)
    return day


def tilt(states):
    return np.arccos(np.cos(states[:, 3]) * np.cos(states[:, 4])).max()


@pytest.mark.parametrize("seed", range(2))
def test_an_arm_with_no_state_keeps_the_effort_that_held_it(arm, seed):
    day = settled(arm, seed)
    assert np.abs(day.run(0.3, silent=True)[:, :3] - day.home[:3]).max() < 0.05
    assert day.modes[-1] == "stopped"
    assert np.abs(day.run(1)[-1, :3] - day.home[:3]).max() < 0.01


@pytest.mark.parametrize("seed", range(2))
def test_an_arm_that_is_stopped_in_a_move_is_braked_and_stays_up(arm, seed):
    day = settled(arm, seed)
    day.go_to(FAR)
    place = day.run(0.6)[-1, :3]
    day.deactivate()
    assert np.abs(day.run(3)[:, :3] - place).max() < 0.15


def test_an_arm_that_trips_is_held_and_damped_and_does_not_set_off_on_a_reset(arm):
    day = settled(arm, state_max=[3, 3, 3, 1.0, 99, 99])
    day.go_to(FAR)
    while day.modes[-1] != "tripped":
        place = day.run(day.period)[-1, :3]
    assert np.abs(day.run(2, push=np.array([0, 0, 0, 0, 0.5, 0.5]))[:, :3] - place).max() < 0.15
    day.cycle.reset()
    assert np.abs(day.run(2)[:, :3] - place).max() < 0.15
    assert day.modes[-1] == "controlling"


def test_a_sensor_that_leaps_out_of_bounds_does_not_throw_the_arm(arm):
    day = settled(arm)

    def with_a_wrong_reading(now):
        day.cycle.state.values[1] += 4.0
        return day.cycle.advance(now)

    assert np.abs(day.run(1, act=with_a_wrong_reading)[:, :3] - day.home[:3]).max() < 0.05
    assert day.modes[-1] == "tripped"


def test_a_trajectory_keeps_its_time_on_a_coarse_clock(arm):
    day = settled(arm)
    day.cycle.requests.set_trajectory(["waist"], [(2.0, [1.0], [0.0], [])], day.clock, day.clock)
    reference = day.cycle.kind.reference
    for step in range(round(2.5 / day.period)):
        reference.advance(day.clock + step * day.period // 0.1 * 0.1, reference.now)
    assert reference.now[0] == pytest.approx(1.0, abs=0.01)


def test_a_file_without_the_new_parameters_keeps_its_meaning_and_is_warned_of(arm):
    old = {"safe_action": "constant", "hold_at_start": [], "speed_limit": []}
    day = Day(arm, start=FAR, **old)
    np.testing.assert_allclose(day.run(4)[-1], day.home, atol=0.05)
    day.run(0.1, silent=True)
    assert not day.command.any()
    values = read_parameters([arm], "tsod_controller")
    warnings = ["".join(prior_of(build(ControllerParameters, values | change)).warnings) for change in (old, {})]
    assert ["a fault will drop it" in text for text in warnings] == [True, False]


def test_an_arm_holds_where_it_is_started_and_drops_a_reference_from_before(arm):
    day = Day(arm, start=FAR)
    day.cycle.deactivate("not yet")
    day.go_to([0, 0, 0])
    day.activate()
    assert np.abs(day.run(3)[:, :3] - FAR).max() < 0.03


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("trajectory", [False, True])
def test_an_arm_that_is_held_in_a_move_does_not_leap_when_it_is_let_go(arm, seed, trajectory):
    day = settled(arm, seed)
    if trajectory:
        day.cycle.requests.set_trajectory(day.values["actuated"], [(2.5, FAR, [0] * 3, [])], day.clock, day.clock)
    else:
        day.go_to(FAR)
    day.run(0.5)
    day.run(3, held=True)
    assert np.abs(day.references[-1][:3] - day.place).max() < 0.25
    stuck = day.place
    assert np.abs(day.run(1, push=np.array([0, 0, 0, 0.2, 0, 0]))[:, :3] - stuck).max() < 0.03
    day.go_to(FAR)
    after = day.run(4)
    assert (np.abs(after[:, 3:]) < day.values["speed_limit"]).all()
    np.testing.assert_allclose(after[-1, :3], FAR, atol=0.01)


def test_an_arm_that_is_blocked_can_be_called_back(arm):
    day = settled(arm)
    day.go_to(FAR)
    day.run(0.5)
    day.run(0.3, held=True)
    day.go_to(day.home[:3])
    day.run(0.15, held=True)
    assert day.references[-1][3] < 0


@pytest.mark.parametrize("order", [1, 2])
def test_a_trajectory_that_is_too_fast_is_slowed_on_its_path(arm, order):
    day, step = settled(arm), np.array([2.0, 0.3, -1.0])
    point = (0.3, day.home[:3] + step, [0] * 3 * (order - 1), [])
    day.cycle.requests.set_trajectory(day.values["actuated"], [point], day.clock, day.clock)
    path = day.run(3)[:, :3] - day.home[:3]
    assert np.abs(path - np.outer(path @ step / step.dot(step), step)).max() < 0.02
    np.testing.assert_allclose(path[-1], step, atol=0.01)


def test_a_joint_may_be_sent_to_its_limit_and_started_on_it(arm):
    day = settled(arm)
    limits = day.plant.ranges()[:, 1]
    day.go_to(limits)
    np.testing.assert_allclose(day.run(4)[-1, :3], limits, atol=0.01)
    parked = Day(arm, start=limits + 0.003)
    parked.run(1)
    parked.go_to(parked.home[:3])
    np.testing.assert_allclose(parked.run(4)[-1, :3], parked.home[:3], atol=0.01)
    assert {*day.modes, *parked.modes} == {"controlling"}


def test_an_endless_joint_takes_the_short_way(turntable):
    day = settled(turntable)
    for asked, reached in ((3.3, 3.3), (-2.5, 2 * np.pi - 2.5), (2.9, 2.9)):
        day.go_to([asked, 0])
        assert day.run(2)[-1, 0] == pytest.approx(reached, abs=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_declared_friction_is_no_frozen_sensor(tmp_path_factory, seed):
    day = Day(written(tmp_path_factory, STICKY_PENDULUM, actuated=["turn"]), seed, start=[0.02, 0.03])
    day.run(6)
    assert set(day.modes) == {"controlling"}


@pytest.mark.parametrize("heading", [0.0, 1.5, -3.1])
def test_a_multirotor_holds_where_it_starts_and_flies_at_any_heading(quadrotor, heading):
    start = np.array([5.0, -3, 2, 0, 0, heading])
    day = Day(quadrotor, start=start)
    np.testing.assert_allclose(day.run(4)[-1, :6], start, atol=0.05)
    day.go_to(goal := start + [1, 1, 0.5, 0, 0, -2])
    flight = day.run(7)
    assert np.abs(wrap_angle(flight[-1, :6] - goal)).max() < 0.05
    assert tilt(np.array(day.states)) < 0.3


@pytest.mark.parametrize("seed", range(2))
def test_a_multirotor_that_is_stopped_sinks_level_and_slowly(quadrotor, seed):
    day = settled(quadrotor, seed)
    day.go_to([3, 0, 0, 0, 0, 0])
    day.run(0.7)
    descent = day.run(3, act=lambda now: day.cycle.brake(now, "a fault"))
    assert tilt(descent[len(descent) // 3 :]) < 0.1
    assert 0.2 < (descent[0, 2] - descent[-1, 2]) / 3 < 0.7


@pytest.mark.parametrize(("way", "seconds"), [(0, 3), (3, 1)])
def test_with_no_state_it_does_so_for_a_while(quadrotor, way, seconds):
    day = settled(quadrotor)
    day.go_to([way, 0, 0, 0, 0, 0])
    day.run(0.7)
    descent = day.run(seconds, silent=True)
    assert tilt(descent) < 0.2
    assert 0.2 < (descent[0, 2] - descent[-1, 2]) / seconds < 1.2


def test_a_multirotor_that_has_landed_stops_its_rotors(quadrotor):
    day = settled(quadrotor)
    day.run(2, held=True, act=lambda now: day.cycle.brake(now, "a fault"))
    assert not day.command.any()


def test_a_balancer_stays_where_it_is_activated_and_stops_after_a_reset_of_the_clock(tmp_path):
    day = Day(recorded(tmp_path, ROOT / "config/balancer.urdf"), start=[5, 0, 2])
    assert np.abs(day.run(4)[:, :3] - [5, 0, 2]).max() < 0.1
    day.cycle.requests.set_some([3], [0.3], day.clock)
    day.run(0.2)
    day.clock = 0.0
    assert np.abs(day.run(4)[-100:, 3].mean()) < 0.05


def play(day, places):
    """Random events. Returns the worst sag in a dropout, which counts from the way that the joints were going."""
    rng, half, sag = np.random.default_rng(day.rng.integers(2**32)), day.half, 0.0
    day.run(1.5)
    for event in rng.choice(["move", "move", "hold", "shove", "dropout", "dropout", "pause"], 20):
        before = day.hardware.state
        if event == "move":
            day.go_to(places(rng))
        elif event == "hold" and day.values["base"] == "fixed":
            day.run(rng.uniform(0.2, 2), held=True)
        elif event == "shove":
            day.run(0.2, push=np.concatenate((np.zeros(half), rng.uniform(-0.5, 0.5, half))))
        elif event == "dropout":
            seconds = rng.uniform(0.05, 0.3)
            moved, onward = day.run(seconds, silent=True)[:, :half] - before[:half], seconds * before[half:]
            sag = max(sag, np.abs(moved - np.clip(moved, np.minimum(onward, 0), np.maximum(onward, 0))).max())
        elif event == "pause":
            day.deactivate()
            day.run(rng.uniform(0, 0.5))
            day.activate()
        day.run(rng.uniform(0.2, 1))
    assert "tripped" not in day.modes
    return sag


SEEDS = [0, 1, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(2, 8))]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("robot", "reach"), [("arm", [2.0, 2.0, 2.0]), ("turntable", [np.pi, 1.2])])
def test_an_arms_random_day(request, robot, reach, seed):
    def places(rng):
        return rng.uniform(-1, 1, len(reach)) * reach

    day = Day(request.getfixturevalue(robot), seed, start=places(np.random.default_rng(seed)))
    sag, speed = play(day, places), (np.abs(day.states)[:, day.half :] / day.values["speed_limit"]).max()
    print(f"sag {sag:.3f} rad, speed {speed:.2f} of the limit")
    assert sag < 0.15
    assert speed < 1.1


@pytest.mark.parametrize("seed", SEEDS)
def test_a_multirotors_random_day(quadrotor, seed):
    def places(rng):
        return rng.uniform(-1, 1, 6) * [5, 5, 5, 0, 0, np.pi]

    day = Day(quadrotor, seed, start=places(np.random.default_rng(seed)))
    play(day, places)
    print(f"tilt {tilt(np.array(day.states)):.2f} rad")
    assert tilt(np.array(day.states)) < 0.6
