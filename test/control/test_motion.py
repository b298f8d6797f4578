"""Moving references, through GuardedLqr, on flawed robots."""

import bags
import models
import numpy as np
import pytest
import yaml
from days import Day
from robots import ARM_POSE, Flown, recorded
from support import HEAVY, ROOT, SIMULATED, trajectory

from tsod_lqr_ros import GuardedLqr, TsodError
from tsod_lqr_ros.control.motion.goals import Path, Trajectory
from tsod_lqr_ros.control.motion.pace import Pace
from tsod_lqr_ros.control.stepper import Stepper
from tsod_lqr_ros.control.timing import Moment
from tsod_lqr_ros.identification.checkpoint import made_for, save_checkpoint
from tsod_lqr_ros.plants.cartpole import CartPole
from tsod_lqr_ros.settings.controller import cycle_of, prior_of
from tsod_lqr_ros.settings.declaration import build
from tsod_lqr_ros.settings.parameter_file import read_parameters
from tsod_lqr_ros.settings.parameters import ControllerParameters, SimulatorParameters
from tsod_lqr_ros.settings.plant import plant_of


@pytest.fixture(scope="module")
def arm(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("arm"), ROOT / "config/arm.urdf", pose=ARM_POSE)


@pytest.mark.parametrize("with_velocity", [False, True])
def test_the_arm_follows_a_sine(arm, with_velocity):
    learnt, fixed = (Flown(arm, 2 + with_velocity, learning).sine_error(1, with_velocity) for learning in (True, False))
    assert learnt < 0.02
    assert learnt < fixed / 2


def test_a_far_step_becomes_a_move_within_the_limits(arm):
    robot = Flown(arm, 1)
    assert robot.step_error() < 0.01
    assert (np.abs(robot.commands) < robot.values["command_max"]).all()


def test_it_starts_from_wherever_the_arm_is(arm):
    robot = Flown(arm, hold_at_start=[])
    robot.hardware.place(robot.home + [1.5, 1.0, -1.0, 0, 0, 0])
    path = robot.run(3)
    assert np.abs(np.diff(path, axis=0)).max() / robot.period < 2.5
    np.testing.assert_allclose(path[-1], robot.home[:3], atol=0.01)


def test_stiction_is_no_frozen_sensor_but_a_frozen_sensor_is(arm):
    robot = Flown(arm, learning=False)
    robot.run(3)
    robot.controller.set_reference(robot.home + [1, 0, 0, 0, 0, 0])
    for _ in range(round(1.5 / robot.period)):
        robot.controller.step(robot.hardware.measured)
    assert "frozen" in robot.controller.cause


def test_a_robot_that_is_held_does_not_wind_its_corrections_up(arm):
    robot = Flown(arm)
    robot.run(1)
    robot.controller.set_reference(robot.home + [0.01, 0.01, 0, 0, 0, 0])
    for noise in 1e-5 * robot.rng.standard_normal((2000, 6)):
        robot.controller.step(robot.hardware.measured + noise)
    assert np.abs(robot.run(2) - robot.home[:3]).max() < 0.15


def moves(robot, count):
    """The root mean square error of each of `count` random moves across the range."""
    reference, errors = robot.controller._cycle.kind.reference, []
    for target in np.random.default_rng(1).uniform(-2.2, 2.2, (count, 3)):
        robot.controller.set_reference([*target, 0, 0, 0])
        missed = []
        while reference.moving:
            missed.append(reference.now[:3] + robot.home[:3] - robot.run(robot.period)[0])
        errors.append(np.sqrt(np.mean(np.square(missed).sum(axis=1))))
    return np.array(errors)


@pytest.mark.long
def test_twenty_moves_are_followed_better_than_with_the_fixed_gain(arm, tmp_path):
    """It leaves a plot in its folder."""
    from tsod_lqr_ros.study.figures import grid, save

    ours, fixed = (
        np.array([moves(Flown(arm, seed, learning), 20) for seed in (10, 11, 12)]) for learning in (True, False)
    )
    figure, (axis,) = grid(1, 1, width=7)
    for errors, colour, label in (
        (fixed, "0.6", "fixed gain, simulator's feed-forward"),
        (ours, "C0", "this controller"),
    ):
        axis.plot(range(1, 21), 1000 * errors.T, ".-", color=colour, label=[label, None, None])
    axis.set(xlabel="move", ylabel="RMS error (mrad)", ylim=(0, None), xticks=range(2, 21, 2))
    axis.legend(frameon=False)
    save(figure, tmp_path / "moves.png")
    print(f"{ours.mean():.4f} against {fixed.mean():.4f} rad; worst move {(ours / fixed).max():.2f}; {tmp_path}")
    assert ((ours**2).sum(axis=1) < (fixed**2).sum(axis=1)).all()


def test_a_checkpoint_keeps_the_corrections(arm, tmp_path):
    first = Flown(arm)
    first.step_error()
    cycle = first.controller._cycle
    save_checkpoint(tmp_path / "c.npz", cycle.snapshot(), made_for(cycle, first.values["command"]))
    fresh, resumed = (
        np.abs(Flown(arm, **how).run(0.5) - first.home[:3]).max() for how in ({}, {"checkpoint": tmp_path / "c.npz"})
    )
    assert resumed < fresh / 2


@pytest.mark.parametrize(
    ("joints", "points", "words"),
    [
        (["knee"], [(1, [0.1], [], [])], "no joint 'knee'"),
        (["waist"], [(1, [np.nan], [], [])], "NaN"),
        (["waist"], [(2, [0.1], [], []), (1, [0.2], [], [])], "times must increase"),
        (["waist"], [(1, [3.0], [], [])], "out of bounds"),
        (["waist", "elbow"], [(1, [0.1], [], [])], "2 positions"),
    ],
)
def test_a_bad_trajectory_is_refused_and_the_last_goes_on(arm, joints, points, words):
    robot = Flown(arm)
    requests = robot.controller._cycle.requests
    requests.set_trajectory(["elbow"], [(0.5, [1.2], [0.0], [])], 0.0, 0.0)
    with pytest.raises(TsodError, match=words):
        requests.set_trajectory(joints, points, 0.0, 0.0)
    np.testing.assert_allclose(robot.run(1)[-1], [0, -0.5, 1.2], atol=0.01)


@pytest.mark.parametrize(("order", "expected"), [(1, 0.25), (2, 3 / 16 - 2 / 64), (3, 10 / 64 - 15 / 256 + 6 / 1024)])
def test_points_are_joined_by_lines_cubics_or_quintics(order, expected):
    points = np.array([[[0.0], [0], [0]], [[1], [0], [0]]])
    pace = Pace([], [], np.array([9.0]), np.array([9.0]), 1.0, 1.0)
    path = Path.of(np.array([0.0, 2.0]), points, np.array([3, order]), np.array([True]), pace)
    assert Trajectory(path, np.zeros(1), np.zeros((2, 1)), 1.0, 0.5, pace).at(1.5).value == pytest.approx([expected])


def test_around_one_point_the_learnt_model_follows_a_motion_better_than_the_simulators(tmp_path):
    bag = bags.write(tmp_path / "bag", bags.messages(*trajectory(SIMULATED)))
    errors = []
    for smooth, learning in ((True, True), (True, False), (False, True)):
        robot, x = (
            GuardedLqr.from_file(ROOT / "config/cartpole.yaml", offline=[bag], smooth_reference=smooth),
            np.zeros(4),
        )
        robot.set_learning(learning)
        missed = []
        for target in 0.4 * np.sin(0.2 * np.pi * 0.02 * np.arange(1000)):
            robot.set_reference([target, 0, 0, 0])
            missed.append(x[0] - target)
            x = HEAVY.flow(x, robot.step(x))
        errors.append(np.std(missed[500:]))
    assert errors[0] < 0.8 * errors[1] < errors[2] / 5


def cart_positions(tmp_path, mass, target):
    """Without noise, over ten seconds. It has learnt on a cart of 1.5 kg, and then on one of `mass`."""
    bag = bags.write(tmp_path / "bag", bags.messages(*trajectory(SIMULATED)))
    robot, rng = GuardedLqr.from_file(ROOT / "config/cartpole.yaml", offline=[bag]), np.random.default_rng(0)
    x, plant, positions = np.zeros(4), CartPole(mass, mass / 10, 0.5), []
    for step in range(600):
        x = (HEAVY if step < 250 else plant).step(x, robot.step(x), rng)
    robot.set_reference([target, 0, 0, 0])
    for _ in range(500):
        x = plant.flow(x, robot.step(x))
        positions.append(x[0])
    return np.array(positions)


def test_a_robot_that_must_lean_first_hardly_overshoots(tmp_path):
    assert cart_positions(tmp_path, 1.5, 0.6).max() < 0.75


def test_chance_couplings_in_the_offline_fit_do_not_keep_a_misfitted_robot_from_its_reference(tmp_path):
    assert cart_positions(tmp_path, 3.0, 0.6)[-1] == pytest.approx(0.6, abs=0.02)


@pytest.fixture(scope="module")
def seven_joints(tmp_path_factory):
    folder = tmp_path_factory.mktemp("seven")
    return recorded(folder, models.written(folder, models.SEVEN_JOINTS), pose={"j2": 0.5, "j4": 1.0, "j6": 0.5})


@pytest.mark.parametrize(("how", "most"), [("follow", 2e-5), ("positions", 1.5e-4), ("velocities", 1.5e-4)])
def test_an_exact_arm_follows_a_trajectory_and_a_stream_closely(seven_joints, how, most):
    values, robot = read_parameters([seven_joints], "tsod_controller"), GuardedLqr.from_file(seven_joints)
    plant, paces, errors = plant_of(build(SimulatorParameters, values), 0), np.linspace(1, 1.6, 7), []
    x = home = plant.operating_state

    def path(time):
        return home + 0.25 * np.concatenate((1 - np.cos(paces * time), paces * np.sin(paces * time)))

    if how == "follow":
        times = np.arange(0.1, 5, 0.1)
        robot.follow(times, *np.split(np.array(list(map(path, times))), 2, axis=1))
    for time in np.arange(0, 4, 1 / values["rate"]):
        if how != "follow":
            robot.set_reference(path(time) * np.repeat([1, how == "velocities"], 7))
        errors.append(np.abs(x - path(time))[:7].max() * (time > 2))
        x = plant.flow(x, robot.step(x), 1.0)
    assert max(errors) < most


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([1, 2], np.zeros((3, 2))), r"positions must have shape \(2, 3\), but has shape \(3, 2\)"),
        (([1], [0, 0, 0], [0, 0]), "velocities must have shape"),
        (([[1]], [0, 0, 0]), "times must have shape"),
        (([1, np.nan], np.zeros((2, 3))), "times must increase"),
        (([1], [0, 9, 0]), "out of bounds"),
    ],
)
def test_follow_names_what_is_wrong_and_no_points_stop_the_arm(arm, arguments, words):
    robot = Flown(arm)
    robot.controller.follow([2], [1, -0.5, 1])
    with pytest.raises(TsodError, match=words):
        robot.controller.follow(*arguments)
    robot.run(0.6)
    robot.controller.follow([], [])
    assert 0.25 < robot.run(1.5)[-1, 0] < 0.4


def test_a_plan_within_the_limits_written_for_moveit_is_not_slowed(arm):
    """Full acceleration, top speed and full braking, with a point each 0.1 s, as MoveIt times a path."""
    limits = yaml.safe_load((arm.parent / "moveit/joint_limits.yaml").read_text())["joint_limits"]["waist"]
    entry = yaml.safe_load((arm.parent / "moveit/moveit_controllers.yaml").read_text())
    joints, most = entry["moveit_simple_controller_manager"]["tsod_controller"]["joints"], limits["max_acceleration"]
    requests = GuardedLqr.from_file(arm)._cycle.requests
    for distance in np.linspace(0.02, 2.7, 60):
        ramp = min(limits["max_velocity"] / most, np.sqrt(distance / most))
        end = ramp + distance / (most * ramp)
        times = np.append(np.arange(0, end - 1e-6, 0.1), end)
        since = np.maximum(times[:, None] - [0, ramp, end - ramp], 0)
        parts = [most * part @ [1, -1, -1] for part in (since**2 / 2, since, since > 0)]
        points = [(time, *([value] for value in values)) for time, *values in zip(times, *parts, strict=True)]
        assert requests.plan(requests.places_of(joints[:1]), points).stretch[0] == 1


def behind_a_faster_driver(arm, aliased, age=0.0):
    """The error on a steady move. The driver differences its encoders twice a period, and stamps its states."""
    day, errors = Day(arm), []
    for step in range(round(5 / day.period)):
        time = step * day.period
        if step == 200:
            day.cycle.requests.set_trajectory(["waist"], [(10.0, [2.6], [], [])], time, time)
        first = day.hardware.measured
        day.cycle.state.receive("state", first.tolist(), time, Moment(time + age, time + age), age)
        command = day.cycle.advance(Moment(time + age, time + age))
        day.cycle.learn()
        errors.append(day.place[0] - 0.26 * (time - 200 * day.period))
        for _ in range(1 + aliased):
            day.hardware.advance(command, day.rng, 1 / (1 + aliased))
    return np.array(errors[-round(2 / day.period) :])


def test_a_faster_drivers_velocities_do_not_make_the_arm_wander(arm):
    assert behind_a_faster_driver(arm, True).std() < 2e-4


def test_a_state_is_compared_with_the_reference_at_its_stamp(arm):
    assert abs(behind_a_faster_driver(arm, False, 0.004).mean()) < 4e-4


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in (1, 2))])
def test_shadow_mode_finds_an_arms_friction_and_hands_it_on(arm, seed, tmp_path):
    robot, file = Flown(arm, seed), read_parameters([arm], "tsod_controller")
    parameters = build(ControllerParameters, file | {"shadow": True})
    onlooker = Stepper(cycle := cycle_of(parameters, prior_of(parameters)))
    for target in np.random.default_rng(2).uniform(-2.2, 2.2, (4, 3)):
        robot.controller.set_reference([*target, 0, 0, 0])
        for _ in range(round(2.5 / robot.period)):
            onlooker(robot.hardware.measured)
            robot.run(robot.period)
            cycle.observed.receive(range(3), robot.commands[-1], onlooker.time - robot.period)
    found = np.transpose([cycle.learner.body()[key] for key in ("friction", "friction_std")])
    assert (np.abs(found[:, 0] - robot.hardware._flaws.dry_friction) < np.minimum(3 * found[:, 1], 0.1)).all()
    save_checkpoint(tmp_path / "c.npz", cycle.snapshot(), made_for(cycle, file["command"]))
    fresh, resumed = (moves(Flown(arm, seed, **how), 1)[0] for how in ({}, {"checkpoint": tmp_path / "c.npz"}))
    assert resumed < fresh / 2


def test_neither_a_late_request_nor_a_missed_tick_shifts_a_motion_in_time(arm):
    cycle = GuardedLqr.from_file(arm, hold_at_start=[])._cycle
    reference, period = cycle.kind.reference, cycle.timing.period
    cycle.requests.set_trajectory(["waist"], [(10.0, [2.5], [], [])], 2 * period, 2 * period)
    for step in (step for step in range(1, 403) if step != 400):
        reference.advance(step * period, reference.now, exact=True)
    assert reference.now[0] == pytest.approx(0.25 * 400 * period, abs=1e-5)
