"""No reading and no stop throws a robot. Every robot is 25 % off its model, and has flaws."""

from dataclasses import replace

import numpy as np
import pytest

from tsod_lqr_ros import TsodError
from tsod_lqr_ros.control.gate import AGREEING


def off_by(index, amount):
    return lambda state: state + amount * (np.arange(len(state)) == index)


def zeros(state):
    return 0 * state


def moved_since(day, step):
    places = np.array(day.states[step:])[:, : day.half]
    return np.abs(places - places[0]).max()


def tilt(day):
    states = np.array(day.states)
    return np.arccos(np.cos(states[:, 3]) * np.cos(states[:, 4])).max()


def assert_within_limits(day):
    assert (np.array(day.commands) >= day.values["command_min"]).all()
    assert (np.array(day.commands) <= day.values["command_max"]).all()


@pytest.mark.parametrize("then", ["states", "silence", "stop"])
def test_a_position_arm_stays_when_one_reading_is_a_turn_off(day_of, then):
    day = day_of("servo")
    first = len(day.states)
    day.run(day.period, misread=off_by(1, 2 * np.pi))
    if then == "stop":
        day.deactivate()
    day.run(1, silent=then == "silence")
    assert moved_since(day, first) < 0.02
    assert "tripped" not in day.modes


@pytest.mark.parametrize("amount", [0.5, 2 * np.pi])
@pytest.mark.parametrize("silence", [0.0, 0.3])
def test_a_position_arm_whose_reading_stays_off_trips_where_it_was(day_of, amount, silence):
    day = day_of("servo")
    first = len(day.states)
    day.run(silence, silent=True)
    day.run(1, misread=off_by(1, amount))
    assert moved_since(day, first) < 0.02
    assert day.modes[-1] == "tripped"
    assert "position[shoulder] has jumped" in day.cycle.status.cause


def test_a_position_beyond_the_limits_is_never_commanded(day_of):
    day = day_of("servo", seconds=0.0)
    day.run(0.2, held=True, misread=lambda state: np.array([2.83, *state[1:]]))
    day.deactivate()
    day.run(0.1)
    assert day.command[0] == day.values["command_max"][0]
    assert_within_limits(day)


@pytest.mark.parametrize("misread", [zeros, off_by(1, 0.2), off_by(4, 5.0), off_by(1, 0.03), off_by(4, 0.9)])
def test_an_arm_stays_when_the_last_reading_before_a_silence_is_false(day_of, misread):
    day = day_of("arm")
    first = len(day.states)
    day.run(day.period, misread=misread)
    day.run(1, silent=True)
    assert moved_since(day, first) < 0.05


@pytest.mark.parametrize("spike", [0.5, 5.0])
def test_a_gyros_spike_before_a_silence_leaves_a_quadrotor_level(day_of, spike):
    day = day_of("quadrotor")
    day.run(day.period, misread=off_by(9, spike))
    day.run(1.5, silent=True)
    assert tilt(day) < 0.15


@pytest.mark.parametrize("robot", ["arm", "servo"])
@pytest.mark.parametrize("silence", [0.0, 0.2])
def test_zeros_that_last_are_not_believed(day_of, robot, silence):
    day = day_of(robot)
    first = len(day.states)
    day.run(silence, silent=True)
    day.run(1, misread=zeros)
    assert "has leapt further than the robot can move" in day.cycle.status.cause
    day.run(1)
    assert day.modes[-1] == "controlling"
    assert moved_since(day, first) < 0.05


def test_zeros_are_not_believed_near_zero_either(day_of):
    day = day_of("arm", start=[0.01, 0.02, -0.01])
    first = len(day.states)
    day.run(1, misread=zeros)
    assert moved_since(day, first) < 0.02


@pytest.mark.parametrize("robot", ["arm", "servo"])
@pytest.mark.parametrize(("seconds", "stops"), [(0.1, False), (0.6, True)])
def test_a_reading_that_repeats_in_a_move_is_no_news(day_of, robot, seconds, stops):
    day = day_of(robot)
    day.go_to([2.0, -0.5, 1.0])
    day.run(0.5)
    last = day.cycle.state.values.copy()
    assert np.abs(day.run(seconds, misread=lambda _: last.copy())[:, 3:]).max() < 5
    assert (day.modes[-1] == "stopped") == stops
    assert day.run(3)[-1, 0] == pytest.approx(2.0, abs=0.02)


def test_a_hard_blow_is_no_jump_of_the_sensor(day_of):
    day = day_of("servo")
    day.run(1.5, push=np.array([0, 0, 0, 0, 0, 20.0]))
    assert day.modes[-1] == "controlling"


def as_a_node(day):
    day.cycle._watched.timing = replace(day.cycle.timing, can_wait=True)
    return day


@pytest.mark.parametrize(("robot", "seconds"), [("arm", 0.4), ("servo", 2.0)])
def test_control_is_not_taken_on_a_drivers_first_zeros(day_of, robot, seconds):
    day = as_a_node(day_of(robot, seconds=0.0))
    day.run(seconds, misread=zeros)
    day.run((AGREEING - 1) * day.period)
    assert day.command is None
    day.run(1)
    assert day.modes[-1] == "controlling"
    assert moved_since(day, 0) < 0.03


def test_a_position_arm_that_really_is_at_zero_needs_a_reset(day_of):
    day = as_a_node(day_of("servo", seconds=0.0, start=[0, 0, 0]))
    day.run(1)
    assert "call ~/reset" in day.cycle.status.cause
    day.cycle.reset()
    day.run(0.1)
    assert day.modes[-1] == "controlling"


def test_a_reset_believes_one_joint_at_zero_but_not_a_dead_driver(day_of):
    day = day_of("arm")
    day.run(0.3, misread=zeros)
    with pytest.raises(TsodError, match="brings only zeros"):
        day.cycle.reset()
    day.run(0.3, misread=lambda state: state * (np.arange(6) != 1))
    assert day.modes[-1] == "stopped"
    day.cycle.reset()
    day.run(day.period, misread=lambda state: state * (np.arange(6) != 1))
    assert day.modes[-1] == "controlling"


def test_control_is_not_taken_of_a_servo_far_outside_its_limits(day_of):
    day = day_of("servo", seconds=0.3, start=[1.5, -0.5, 1.0], command_max=[0.5, 2.8, 2.8])
    assert day.command is None
    assert "position[waist] is outside its command's limits" in day.cycle.status.cause


def test_a_library_that_must_answer_a_first_reading_of_zeros_does_not_stay_with_it(day_of):
    day = day_of("arm", seconds=0.0)
    day.run(day.period, misread=zeros)
    day.run(2)
    assert moved_since(day, 0) < 0.05


@pytest.mark.parametrize("payload", [0.5, 2.0, 4.0])
@pytest.mark.parametrize("stop", ["silence", "deactivation"])
def test_an_arm_keeps_the_effort_that_held_its_payload(day_of, payload, stop):
    day = day_of("arm", seconds=4.0, payload=payload)
    first = len(day.states)
    if stop == "deactivation":
        day.deactivate()
    day.run(2, silent=True)
    assert moved_since(day, first) < 0.1


@pytest.mark.parametrize(("robot", "index", "amount"), [("arm", 1, 0.6), ("quadrotor", 0, 5.0), ("balancer", 0, 3.0)])
def test_a_jump_that_lasts_is_believed_and_moves_nothing(day_of, robot, index, amount):
    day = day_of(robot)
    first = len(day.states)
    day.run(2, misread=off_by(index, amount))
    assert day.cycle.state.values[index] == pytest.approx(day.place[index] + amount, abs=0.01)
    assert set(day.modes) == {"controlling"}
    assert moved_since(day, first) < 0.1


def test_after_a_new_localisation_a_quadrotor_goes_to_its_goal_at_its_pace(day_of):
    day = day_of("quadrotor")
    day.go_to([0.5, 0, 0, 0, 0, 0])
    day.run(3)
    flight = day.run(8, misread=off_by(0, 3.0))
    assert flight[-1, 0] == pytest.approx(-2.5, abs=0.1)
    assert np.abs(flight[:, 6]).max() < 1.2 * day.values["reference_speed"][0]
    assert tilt(day) < 0.3


def test_noise_beyond_what_the_offline_data_had_is_soon_believed(day_of):
    day = day_of("quadrotor")
    day.run(3, misread=lambda state: state + 0.3 * day.rng.standard_normal(12) * (np.arange(12) < 3))
    assert "stopped" not in day.modes[-280:]


def corrupt_and_go_on(day, rng, sequels):
    """One reading is off by any amount, in one signal or in all."""
    n = len(day.home)
    error = 10 ** rng.uniform(-2.5, 2, n) * rng.choice([-1, 1], n)
    error *= np.arange(n) == rng.integers(n) if rng.uniform() < 0.7 else 1
    day.run(day.period, misread=zeros if rng.uniform() < 0.1 else lambda state: state + error)
    day.run(rng.choice([0, 0, 1, 2, 5]) * day.period)
    sequel = rng.choice(sequels)
    if sequel == "silence":
        day.run(rng.uniform(0.05, 0.6), silent=True)
    elif sequel == "trip":
        day.run(rng.uniform(0.1, 0.6), act=lambda now: day.cycle.brake(now, "a fault"))
    elif sequel == "stop":
        day.deactivate()
        day.run(rng.uniform(0, 0.3))
        day.activate()
    day.run(rng.uniform(0.3, 0.6))
    return sequel


SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 4))]
SEQUELS = ["states", "silence", "silence", "trip", "stop"]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("robot", ["arm", "servo"])
def test_an_arms_day_of_false_readings(day_of, robot, seed):
    rng = np.random.default_rng(seed)
    day, worst = day_of(robot, seed, payload=rng.uniform(0.5, 4) * (robot == "arm")), 0.0
    for _ in range(3):
        day.go_to(day.home[:3] + rng.uniform(-0.8, 0.8, 3))
        day.run(rng.uniform(0.05, 0.6))
        corrupt_and_go_on(day, rng, SEQUELS)
        day.run(2.5)
        for _ in range(3):
            first = len(day.states)
            corrupt_and_go_on(day, rng, SEQUELS)
            worst = max(worst, moved_since(day, first))
    print(f"a resting arm moved by {worst:.3f} rad")
    assert worst < 0.1
    assert "tripped" not in day.modes
    assert_within_limits(day)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_quadrotors_day_of_false_readings(day_of, seed):
    rng, day = np.random.default_rng(seed), day_of("quadrotor", seed)
    for _ in range(15):
        day.go_to(rng.uniform(-1, 1, 6) * [5, 5, 5, 0, 0, np.pi])
        day.run(rng.uniform(0.05, 1))
        corrupt_and_go_on(day, rng, SEQUELS)
    print(f"tilt {tilt(day):.2f} rad")
    assert tilt(day) < 0.6
    assert_within_limits(day)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_balancers_day_of_false_readings(day_of, seed):
    """Any stop drops a balancer, so it is stood up again after one."""
    rng, day = np.random.default_rng(seed), day_of("balancer", seed)
    for _ in range(4):
        day.go_to(rng.uniform(-0.5, 0.5, 3) * [1, 0, 1])
        first = len(day.states)
        for _ in range(3):
            corrupt_and_go_on(day, rng, ["states"])
        assert np.abs(np.array(day.states[first:])[:, 1]).max() < 0.3
        assert set(day.modes[first:]) == {"controlling"}
        corrupt_and_go_on(day, rng, SEQUELS[1:])
        day.deactivate()
        day.hardware.place(day.home)
        day.command = None
        day.activate()
        day.run(day.period)
        day.cycle.reset()
        day.run(0.5)
    assert_within_limits(day)
