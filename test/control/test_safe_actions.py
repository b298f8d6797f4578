"""Only the ground stops a multirotor, an obstacle eases an arm off, and no command slams for long."""

import numpy as np
import pytest
from support import PERIOD, Loop

from tsod_lqr_ros.control.errand import why_not_follow
from tsod_lqr_ros.control.status import Mode

FAR = [1.5, -0.5, 1.0]


def descend(day, seconds, **how):
    return day.run(seconds, act=lambda now: day.cycle.brake(now, "a fault"), **how)


def without_twist(state):
    return state * (np.arange(12) // 3 != 2)


@pytest.mark.parametrize("misread", [None, without_twist])
@pytest.mark.parametrize("weight", [1.0, 0.89, 0.6, 1.15])
def test_a_multirotor_sinks_gently_whatever_it_weighs_and_reports(day_of, weight, misread):
    day = day_of("quadrotor")
    descend(day, 1, misread=misread)
    day.hardware._strength /= weight  # as if a load were let go
    flight = descend(day, 12, misread=misread)
    assert np.min(day.commands[-1200:]) > 0.3 * weight * day.plant.operating_command.min()
    assert flight[:, 8].min() > -1.5
    assert flight[-100:, 8].mean() == pytest.approx(-0.4, abs=0.05)


def test_on_the_ground_it_stops_its_rotors_although_its_height_is_noisy(day_of):
    day = day_of("quadrotor")
    descend(day, 2)
    descend(day, 3, held=True, misread=lambda state: state + 0.005 * day.rng.standard_normal(12))
    assert not day.command.any()


@pytest.mark.parametrize("seed", range(2))
def test_a_multirotor_with_noisy_sensors_stays_level_through_a_silence(day_of, seed):
    day, noise = day_of("quadrotor", seed, seconds=0.0), np.repeat([0.005, 0.002, 0.02, 0.01], 3)
    day.run(8, misread=lambda state: state + noise * day.rng.standard_normal(12))
    assert np.abs(day.run(3, silent=True)[:, 3:5]).max() < 0.2


def test_odometry_that_freezes_in_a_hover_is_not_the_ground(day_of):
    day = day_of("quadrotor")
    frozen = day.hardware.measured + 0.003
    flight = descend(
        day, 2.5, misread=lambda state: np.where(np.isin(np.arange(12), [0, 1, 2, 6, 7, 8]), frozen, state)
    )
    assert day.command.min() > 0.8 * day.plant.operating_command.min()
    assert flight[:, 8].min() > -2.5


def hold_the_waist(day, seconds, each_tick=lambda: None):
    """Against something that gives by a hair, so that its encoder flickers."""
    place = day.place[0]
    for step in range(round(seconds / day.period)):
        each_tick()
        day.hardware.state[[0, 3]] = place, 0.0
        day.run(
            day.period,
            misread=lambda state, step=step: np.array([place + 1e-4 * (step % 2), *state[1:3], 0, *state[4:]]),
        )
    return np.array(day.commands[-round(seconds / day.period) :])[:, 0]


def test_a_blocked_arm_eases_off_names_the_joint_and_takes_a_new_goal(day_of):
    day = day_of("arm")
    day.go_to(FAR)
    efforts = hold_the_waist(day, 4)
    assert efforts.max() > 20
    assert np.abs(efforts[-200:]).max() < 2
    assert str(day.cycle.status) == "controlling: /joint_states:position[waist] is blocked, so its goal was given up"
    stuck = day.place
    assert np.abs(day.run(1)[:, :3] - stuck).max() < 0.02
    day.go_to(FAR)
    np.testing.assert_allclose(day.run(3)[-1, :3], FAR, atol=0.01)
    assert day.cycle.status.cause == ""


def test_an_arm_that_is_blocked_rigidly_does_so_too(day_of):
    day = day_of("arm")
    day.go_to(FAR)
    day.run(3, held=True)
    assert "position[waist] is blocked" in day.cycle.status.cause
    assert abs(day.command[0]) < 2
    assert why_not_follow(day.cycle, new=True) == ""
    day.go_to([-1.0, -0.5, 1.0])
    day.run(0.2, held=True)
    assert day.command[0] < -5
    assert day.run(3)[-1, 0] == pytest.approx(-1.0, abs=0.01)


def test_a_stream_does_not_keep_an_arm_pushing_on_a_frozen_sensor(day_of):
    day = day_of("arm")
    for _ in range(100):
        day.go_to(FAR)
        day.run(0.02, held=True)
    assert set(day.modes[-200:]) == {"stopped"}


def test_a_stream_that_insists_presses_only_gently(day_of):
    day = day_of("arm")
    efforts = hold_the_waist(day, 7, lambda: day.go_to(FAR))
    assert np.abs(efforts[-800:]).mean() < 0.2 * day.values["command_max"][0]


def test_a_heavy_payload_is_no_obstacle(day_of):
    day = day_of("arm", payload=4.0)
    day.go_to([0, -1.2, 0.3])
    np.testing.assert_allclose(day.run(6)[-1, :3], [0, -1.2, 0.3], atol=0.02)
    assert day.cycle.status.cause == ""


def slow_down(day, seconds):
    """From now on the commands come so late that the gain is unstable."""
    day.hardware._flaws = type(day.hardware._flaws)(**vars(day.hardware._flaws) | {"command_delay": seconds})
    day.cycle.set_learning(False)


@pytest.mark.parametrize(("robot", "delay"), [("arm", 0.025), ("balancer", 0.035), ("quadrotor", 0.06)])
def test_commands_that_slam_between_their_limits_trip_any_robot(day_of, robot, delay):
    linear = {"dynamics": "", "safe_action": "constant", "speed_limit": []}  # with dynamics, an arm softens in time
    day = day_of(robot, **linear if robot == "arm" else {})
    if robot == "quadrotor":  # it allows for slow motors until a move has shown that they are quick
        day.go_to([0.3, 0.3, 0, 0, 0, 0])
        day.run(2)
    slow_down(day, delay)
    day.run(4, push=0.3 * (np.arange(2 * day.half) >= day.half))
    assert day.modes[-1] == "tripped"
    assert "slams between its limits" in day.cycle.status.cause
    while (len(day.modes) - day.modes.index("tripped")) * day.period < 2.1:  # seconds to settle
        day.run(0.1)
    assert (np.ptp(day.commands[-100:], axis=0) < 0.2 * np.array(day.values["command_max"])).all()
    day.cycle.reset()


def test_catching_a_hard_shove_at_the_limits_is_no_slamming():
    loop, sent = Loop(limits={"command_min": -5.0, "command_max": 5.0}), []
    for step in range(round(20 / PERIOD)):
        loop.tick(load=12.0 * (-1) ** (step // 100) * (step % 100 < 2))
        sent.append(loop.command[0])
    assert (min(sent), max(sent)) == (-5, 5)
    assert loop.cycle.status.mode is Mode.CONTROLLING
