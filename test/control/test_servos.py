"""Arms that take positions or velocities: what they learn, and what a pendant does to them."""

import mujoco
import numpy as np
import pytest
from days import Day
from robots import ARM_POSE, recorded
from servos import Servos
from support import ROOT

from tsod_lqr_ros import GuardedLqr, TsodError
from tsod_lqr_ros.control.errand import Code, Errand, Tolerances
from tsod_lqr_ros.control.stepper import Stepper
from tsod_lqr_ros.settings.controller import cycle_of, prior_of
from tsod_lqr_ros.settings.declaration import build
from tsod_lqr_ros.settings.parameters import ControllerParameters

MOVES = np.array([[0.8, -0.4, 0.4], [-0.3, 0.5, -0.6], [0.5, -0.5, -0.2], [-0.4, 0.3, 0.5]])
BOTH = pytest.mark.parametrize("interface", ["position", "velocity"])


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return {
        (kind, rate): recorded(
            tmp_path_factory.mktemp(kind), ROOT / "config/arm.urdf", pose=ARM_POSE, command_interface=kind, rate=rate
        )
        for kind, rate in (("position", 100.0), ("velocity", 100.0), ("position", 50.0))
    }


def settled(files, interface="position", rate=100.0, **how):
    arm = Servos(files[interface, rate], **how)
    arm.run(0.5)
    return arm


def tour(arm):
    return np.array([arm.error_of_a_move(arm.home + move) for move in MOVES])


def least_of(arm):
    """On velocities, a standstill would count as a frozen sensor."""
    return 0.0 if arm.takes_positions else 0.01


def errand_to(arm, pose, path_tolerance):
    cycle, time = arm.controller._cycle, arm.controller._stepper.time
    path = cycle.requests.plan(cycle.requests.positions, [(2.0, pose.tolist(), [0.0] * 3, [])])
    tolerances = Tolerances(np.repeat([path_tolerance, np.inf], 3), np.full(6, 0.02), 0.5, 2.0)
    return Errand(cycle, path, tolerances, time, time)


def outcome_of(arm, errand, seconds):
    outcomes = []
    arm.run(seconds, lambda: outcomes.append(any(outcomes) or errand.review(arm.controller._stepper.time)))
    return next(filter(None, outcomes), None)


def beyond(poses, start, goal):
    """How far any joint has gone past either end of its way."""
    return np.maximum(poses - np.maximum(start, goal), np.minimum(start, goal) - poses).max()


@BOTH
@pytest.mark.parametrize(("pace", "delay"), [(12.0, 1), (60.0, 1), (60.0, 8)], ids=["soft", "stiff", "late"])
def test_it_learns_from_the_first_move_and_then_beats_the_servo_alone_by_far(files, interface, pace, delay):
    ours, alone = (settled(files, interface, pace=pace, delay=delay) for _ in range(2))
    alone.controller.set_learning(False)
    shares = tour(ours) / tour(alone)
    print(f"Of the servo's own error: {shares[0]:.3f} in the first move, at most {shares[2:].max():.3f} from the third")
    assert shares.max() < 1
    assert shares[2:].max() < 0.2
    assert not any(ours.causes)


@BOTH
def test_it_follows_a_change_of_load(files, interface):
    arm = settled(files, interface)
    tour(arm)
    arm.sag = np.array([0, 0.06, 0.04])
    assert np.abs(arm.run(2)[-1] - arm.home - MOVES[-1]).max() < 0.003
    assert tour(arm).max() < 0.02
    assert not any(arm.causes)


@BOTH
@pytest.mark.parametrize("slider", [0.0, 0.15])
@pytest.mark.parametrize("taught", [False, True])
def test_under_a_pendant_it_waits_on_its_path_and_learns_nothing(files, interface, slider, taught):
    arm = settled(files, interface)
    usual = tour(arm)[-1] if taught else np.inf
    start, way = arm.pose, np.array([0.9, 0.45, -0.3])
    arm.set_off(start + way, 2.0)
    arm.run(0.6)
    arm.slider = max(slider, least_of(arm))
    arm.run(3)
    assert any("is held back" in cause for cause in arm.causes[-100:])
    assert np.abs(arm.commands[-1] - arm.pose * arm.takes_positions).max() < (0.15 if arm.takes_positions else 0.8)
    arm.slider, first = np.inf, len(arm.poses)
    arm.run(4)
    path = np.array(arm.poses[-700:]) - start
    assert np.abs(path - np.outer(path @ way / way.dot(way), way)).max() < 0.05
    assert beyond(path, 0, way) < 0.02
    assert np.abs(np.diff(arm.poses[first:], axis=0)).max() / arm.period < 1.2
    np.testing.assert_allclose(path[-1], way, atol=0.002)
    assert arm.error_of_a_move(start) < 2 * usual + 0.001


def test_a_long_standstill_ends_the_goal_and_a_new_one_is_taken(files):
    arm = settled(files, pause_timeout=1.0)
    arm.go_to(arm.home + MOVES[0])
    arm.run(0.3)
    arm.slider, place = 0.0, arm.pose
    arm.run(2)
    assert "is blocked, so its goal was given up" in arm.controller.cause
    arm.slider = np.inf
    assert np.abs(arm.run(2) - place).max() < 0.02
    arm.go_to(arm.home)
    np.testing.assert_allclose(arm.run(3)[-1], arm.home, atol=0.002)
    assert not arm.controller.cause


@pytest.mark.parametrize("told", [False, True], ids=["found", "told by the driver"])
def test_a_goals_tolerances_wait_out_a_pause(files, told):
    arm = settled(files, pause_timeout=1.0 if told else 30.0)
    tour(arm)
    errand, outcomes = errand_to(arm, arm.home, 0.1), []
    for seconds, scaling in ((0.7, 1.0), (4.0, 0.0), (3.0, 1.0)):
        arm.slider = 9 * scaling
        arm.controller._cycle.kind.reference.scaling = scaling if told else 1.0
        outcomes.append(outcome_of(arm, errand, seconds))
    assert outcomes[:2] == [None, None]
    assert outcomes[2].code is Code.SUCCESSFUL


def test_a_path_tolerance_holds_under_the_drivers_scaling(files):
    arm = settled(files, pace=12.0)
    arm.controller.set_learning(False)
    arm.controller._cycle.kind.reference.scaling = 0.9
    assert outcome_of(arm, errand_to(arm, arm.home + MOVES[0], 0.02), 3).code is Code.PATH_TOLERANCE_VIOLATED


def test_a_goal_ends_if_the_state_is_lost_in_a_pause_and_the_arm_stays_when_it_is_back(files):
    arm = settled(files)
    errand = errand_to(arm, arm.home + MOVES[0], 1.0)
    arm.run(0.5)
    arm.slider = 0.0
    assert outcome_of(arm, errand, 1) is None
    place, arm.misread = arm.pose, lambda state: state * np.nan
    assert outcome_of(arm, errand, 4).code
    arm.slider, arm.misread = np.inf, None
    assert np.abs(arm.run(2) - place).max() < 0.03


def test_a_frozen_sensor_stops_an_arm_on_velocities_and_a_new_goal_frees_it(files):
    arm = settled(files, "velocity")
    arm.misread = lambda state: np.concatenate((arm.home, np.zeros(3)))
    arm.go_to(arm.home + [0.3, 0, 0])
    assert np.abs(arm.run(8) - arm.home).max() < 0.6
    assert arm.controller.mode == "stopped"
    assert not arm.commands[-1].any()
    arm.misread = None
    arm.run(0.2)
    arm.go_to(arm.home)
    np.testing.assert_allclose(arm.run(3)[-1], arm.home, atol=0.003)


@pytest.mark.parametrize("slider", [np.inf, 0.15])
def test_shadow_mode_learns_the_servos_lag_and_not_a_pendants(files, slider):
    arm = settled(files)
    values = build(ControllerParameters, arm.values | {"shadow": True})
    shadow = Stepper(cycle_of(values, prior_of(values)))
    times = np.arange(0, 10 if slider < 1 else 1.8, arm.period)
    for move, arm.slider in zip(MOVES, (slider, slider, np.inf, np.inf), strict=True):
        start = arm.pose
        for share in np.clip(times / 1.2, 0, 1):
            shadow(np.concatenate((arm.pose, arm.speed)))
            command = start + (arm.home + move - start) * share**3 * (10 - 15 * share + 6 * share**2)
            shadow.cycle.observed.receive(range(3), command, shadow.time - arm.period)
            arm.move(command)
    assert shadow.cycle.learner.lag == pytest.approx(2 / arm.pace, abs=0.02)


def test_the_drivers_scaling_slows_a_trajectory_on_its_path(files):
    arm = settled(files)
    tour(arm)
    arm.controller._cycle.kind.reference.scaling = 0.25
    wanted = arm.set_off(arm.home)
    assert np.abs(arm.run(4 * len(wanted) * arm.period)[::4] - wanted).max() < 0.01


@pytest.mark.parametrize("seed", range(4))
def test_a_hobby_arm_does_not_hunt_at_rest(files, seed):
    rng, tick = np.random.default_rng(seed), 2 * np.pi / 4096
    arm = settled(files, rate=50.0, pace=20.0, tick=tick, dead_band=3 * tick, backlash=5 * tick)
    arm.sag = np.array([0, 0.02, 0.01])
    for _ in range(4):
        arm.set_off(goal := arm.home + rng.uniform(-0.6, 0.6, 3))
        arm.run(6)
        assert np.ptp(arm.run(10), axis=0).max() <= tick
        assert np.abs(arm.pose - goal).max() < 2 * arm.backlash


@BOTH
@pytest.mark.parametrize("seed", range(8))
def test_a_random_day_under_a_pendant_overshoots_no_goal(files, interface, seed):
    rng = np.random.default_rng(seed)
    arm = settled(files, interface, pace=rng.uniform(15, 60), tick=2 * np.pi / 2**14)
    for _ in range(8):
        start, goal, first = arm.pose, arm.home + rng.uniform(-0.8, 0.8, 3), len(arm.poses)
        if rng.random() < 0.5:
            arm.go_to(goal)
        else:
            arm.set_off(goal, rng.uniform(1.2, 3))
        for slider in rng.choice([0, 0.05, 0.15, 0.5, 1, np.inf, np.inf], 4):
            arm.slider = max(slider, least_of(arm))
            arm.run(rng.uniform(0.05, 1.2))
        arm.slider = np.inf
        np.testing.assert_allclose(arm.run(4)[-1], goal, atol=0.003)
        assert beyond(np.array(arm.poses[first:]), start, goal) < 0.05
        assert arm.controller.mode == "controlling"


def test_a_checkpoint_keeps_the_servos(files, tmp_path):
    arm = settled(files)
    first = tour(arm)[0]
    arm.controller.save(tmp_path / "learnt.npz")
    assert tour(settled(files, checkpoint=tmp_path / "learnt.npz"))[0] < first / 3


def test_a_log_among_the_offline_data_teaches_before_the_first_move(files, tmp_path):
    arm = settled(files)
    first = tour(arm)[0]
    poses = np.array(arm.poses)
    rows = np.column_stack(
        (arm.period * np.arange(len(poses)), poses, np.gradient(poses, arm.period, axis=0), arm.commands)
    )
    header = ",".join(["time", *arm.values["state"], *arm.values["command"]])
    np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header=header, comments="")
    assert tour(settled(files, offline=[tmp_path / "log.csv", *arm.values["offline"]]))[0] < first / 2


@pytest.mark.parametrize(("scale", "words"), [(1.0, ""), (0.1, "times the model's"), (0.0, "")])
def test_the_drivers_efforts_weigh_the_payload_if_they_are_in_newton_metres(files, scale, words):
    day = Day(files["position", 100.0])
    learner, speeds = day.cycle.learner, [np.zeros(3)]
    model = mujoco.MjModel.from_xml_path(str(ROOT / "config/arm.urdf"))

    def with_efforts(now):
        data = mujoco.MjData(model)
        data.qpos, data.qvel = np.split(day.hardware.state, 2)
        data.qacc = (data.qvel - speeds.pop()) / day.period
        speeds.append(data.qvel.copy())
        mujoco.mj_inverse(model, data)
        day.cycle.kind.note_efforts(scale * data.qfrc_inverse)
        return day.cycle.advance(now)

    for move, gripped in zip(MOVES, (0, 0, 2.0, 0), strict=True):
        model.body_mass[-1] += gripped
        day.go_to(day.home[:3] + move)
        day.run(1.6, act=with_efforts)
    assert words in learner.held_back()
    if scale == 1:
        assert day.controller.body["payload"]["mass"] == pytest.approx(2.0, abs=0.2)
    else:
        assert day.controller.body is None


@pytest.mark.parametrize(
    ("change", "words"), [({"safe_action": "hold"}, "takes efforts"), ({"safe_hold": []}, "needs safe_hold")]
)
def test_a_safe_action_that_would_throw_it_is_refused(files, change, words):
    with pytest.raises(TsodError, match=words):
        GuardedLqr.from_file(files["position", 100.0], **change)
