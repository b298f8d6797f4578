"""What an arm finds out about itself and its load, and what it does about a hand."""

from dataclasses import replace

import numpy as np
import pytest
from robots import Flown, recorded
from support import ROOT

from tsod_lqr_ros import GuardedLqr, TsodError

POSES = [[0.8, -0.9, 1.4], [-0.5, 0.1, 0.3], [0.4, -1.2, 0.8], [-0.3, -0.3, 1.5]]
STORED = ROOT / "test/identification/stored"


def tour(day, poses=POSES):
    """The root mean square error."""
    first = len(day.states)
    for pose in poses:
        day.go_to(pose)
        day.run(1.6)
    return np.sqrt(np.mean((np.array(day.states[first:-1]) - day.references[first + 1 :])[:, :3] ** 2))


def weigh_down(day, mass):
    """A point mass at the forearm's centre, which is 0.25 m along it."""
    day.hardware._plant._model.body_mass[-1] += mass


def pushed(day, effort, seconds):
    advance = day.hardware.advance
    day.hardware.advance = lambda command, *more, **how: advance(command + effort, *more, **how)
    day.run(seconds)
    del day.hardware.advance


def press_on_a_spring(day, joint, beyond, seconds):
    """The goal lies `beyond` an obstacle that the joint is about to meet."""
    wall, advance, along = day.place[joint] + 0.005, day.hardware.advance, np.eye(3)[joint]

    def obstructed(command, *more, **how):
        pose, speed = day.hardware.state[[joint, 3 + joint]]
        return advance(command - along * max(600 * (pose - wall) + 10 * speed, 0) * (pose > wall), *more, **how)

    day.hardware.advance = obstructed
    day.go_to(day.place + beyond * along)
    day.run(seconds)


def test_it_follows_far_better_than_without_learning(day_of):
    ours, fixed = day_of("arm"), day_of("arm", seconds=0.0)
    fixed.cycle.set_learning(False)
    tour(ours)
    assert tour(ours) < tour(fixed) / 10


@pytest.mark.parametrize("mass", [0.5, 3.0])
def test_a_payload_is_weighed_within_half_a_second_of_moving_and_missed_when_it_is_gone(day_of, mass):
    day = day_of("arm")
    tour(day)
    for change, carried in ((mass, mass), (-mass, 0.0)):
        weigh_down(day, change)
        day.run(0.3)
        day.go_to(POSES[1 + (carried > 0)])
        day.run(0.5)
        payload = day.cycle.learner.body()["payload"]
        assert payload["mass"] == pytest.approx(carried, abs=0.15, rel=0.1)
        assert np.abs(day.run(1.5)[-1, :3] - POSES[1 + (carried > 0)]).max() < 0.003


def test_a_joint_that_falls_behind_brakes_the_others_within_their_strength(day_of):
    day = day_of("arm")
    tour(day, POSES[:2])
    elbow, plant = day.place[2], day.hardware._plant
    flow = plant.flow
    plant.flow = lambda *arguments: flow(*arguments) * [1, 1, 0, 1, 1, 0] + [0, 0, elbow, 0, 0, 0]
    day.controller.follow([1.2], [day.place + [1.5, 0, 0.3]], [[0, 0, 0]])
    day.run(1)
    assert np.abs(np.array(day.commands)[-200:, 0]).max() < 0.9 * day.values["command_max"][0]


def test_a_stated_payload_is_carried_from_the_first_step(day_of):
    sags = []
    for stated in (0.0, 3.0):
        day = day_of("arm", seconds=0.0, payload=3.0)
        day.cycle.learner.set_payload(stated, [0.25, 0, 0])
        sags.append(np.abs(day.run(0.3)[:, :3] - day.home[:3]).max())
    assert sags[1] < sags[0] / 3
    payload = day.cycle.learner.body()["payload"]
    assert payload["centre"] == pytest.approx([0.25, 0, 0], abs=0.03)
    assert 0 < payload["centre_std"][0] < 0.03


def test_a_payload_that_is_set_down_on_a_table_stays_gone(day_of):
    day = day_of("arm", seconds=0.0, payload=3.0)
    day.controller.set_payload(3.0, [0.25, 0, 0])
    day.run(1)
    press_on_a_spring(day, 1, 0.4, 1.0)
    weigh_down(day, -3.0)
    day.controller.set_payload(0.0)
    assert np.abs(day.run(2.5)[:, 3:]).max() < 2.0  # the efforts that are on their way still carry it
    assert day.controller.body["payload"]["mass"] < 0.2


@pytest.mark.parametrize("after", [0.7, 0.75, 0.8])
def test_it_rides_out_a_short_silence_while_it_presses(day_of, after):
    day = day_of("arm", seconds=0.1)
    press_on_a_spring(day, 1, 0.4, after)
    day.run(0.05, silent=True)
    day.run(0.05)
    assert day.modes[-1] == "controlling"


def test_a_goal_beyond_a_springy_obstacle_is_given_up_for_good(day_of):
    day = day_of("arm")
    tour(day, POSES[:2])
    press_on_a_spring(day, 0, 0.8, 5)
    pressed = np.array(day.commands)[:, 0]
    assert "is blocked, so its goal was given up" in day.controller.cause
    assert pressed[-1] < 0.6 * pressed[-900:].max()
    assert day.controller.body["payload"]["mass"] < 0.2


def test_a_checkpoint_is_refused_once_the_driver_is_said_to_add_gravity(day_of, tmp_path):
    file = day_of("arm", seconds=0.0).file
    GuardedLqr.from_file(file).save(tmp_path / "learnt.npz")
    with pytest.raises(TsodError, match="differ in driver_adds_gravity"):
        GuardedLqr.from_file(file, checkpoint=tmp_path / "learnt.npz", driver_adds_gravity=True)


@pytest.mark.parametrize(
    ("mass", "centre", "words"),
    [(-1, [0, 0, 0], "mass"), (500, [0, 0, 0], "mass"), (np.nan, [0, 0, 0], "mass"), (1, [250, 0, 0], "centre")],
)
def test_a_payload_that_cannot_be_is_refused(day_of, mass, centre, words):
    with pytest.raises(TsodError, match=words):
        day_of("arm", seconds=0.0).cycle.learner.set_payload(mass, centre)


@pytest.mark.parametrize("effort", [[12, 0, 0], [6, -12, -4]], ids=["sideways", "upwards"])
def test_a_hand_is_no_payload_and_letting_go_throws_nothing(day_of, effort):
    day = day_of("arm")
    tour(day)
    place = day.place
    pushed(day, np.array(effort, dtype=float), 2.0)
    assert day.cycle.learner.body()["payload"]["mass"] < 0.2
    assert np.abs(day.run(2)[:, :3] - place).max() < 0.08
    assert np.abs(day.place - place).max() < 0.005


def test_it_settles_and_is_quiet(day_of):
    day = day_of("arm")
    tour(day)
    day.run(3)
    assert np.std(day.commands[-200:], axis=0).max() < 0.1
    assert np.abs(day.place - POSES[-1]).max() < 0.002


def test_a_loop_that_rings_softens_and_says_so(day_of):
    day = day_of("arm", seconds=0.0, r=(np.array(day_of("arm", seconds=0.0).values["r"]) / 300).tolist())
    day.cycle.set_learning(False)  # or it would find the drive's lateness, and soften for that
    day.run(4, push=np.array([0, 0, 0, 0.3, 0.3, 0.3]))
    assert day.modes[-1] == "controlling"
    assert "the loop has rung" in day.cycle.learner.held_back()
    assert np.ptp(day.commands[-100:], axis=0).max() < 3


@pytest.mark.parametrize("learning", [False, True])
def test_a_drive_that_is_30_ms_later_than_the_file_says_throws_nothing(day_of, learning):
    day = day_of("arm", seconds=0.0)
    day.cycle.set_learning(learning)
    day.hardware._flaws = replace(day.hardware._flaws, command_delay=0.03)
    poses = day.run(5, push=np.array([0, 0, 0, 0.3, 0.3, 0.3]))[:, :3]
    assert np.abs(poses - day.home[:3]).max() < 0.25
    assert np.ptp(poses[-200:], axis=0).max() < 0.005
    assert day.modes[-1] == "controlling"


def test_a_reference_that_swings_softens_nothing(day_of):
    day = day_of("arm", seconds=0.0, payload=1.0)
    day.cycle.set_learning(False)
    times = np.arange(1, 200) * 0.02
    day.controller.follow(times, day.home[:3] + 0.06 * (1 - np.cos(10 * times))[:, None] * np.ones(3))
    day.run(4)
    assert not day.cycle.learner.held_back()


@pytest.mark.parametrize("version", [3, 4])
def test_an_arms_checkpoint_of_each_version_gives_its_friction(day_of, version):
    found = day_of("arm", seconds=0.0, checkpoint=STORED / f"checkpoint-{version}-arm.npz").cycle.learner.body()
    assert found["friction"] == pytest.approx([0.8, 1.0, 0.27], abs=0.25)


def test_a_descriptions_dry_friction_is_believed_at_first_unless_it_is_made_up(tmp_path):
    text = (ROOT / "config/arm.urdf").read_text().replace("<dynamics ", '<dynamics friction="2" ')
    (tmp_path / "arm.urdf").write_text(text)
    robot = GuardedLqr.from_file(recorded(tmp_path, tmp_path / "arm.urdf"))
    assert robot.body["friction"] == pytest.approx([2, 2, 0.06 * 30])


def test_a_log_among_the_offline_data_teaches_before_the_first_step(day_of, tmp_path):
    file = day_of("arm", seconds=0.0).file
    robot, rows = Flown(file), []
    for pose in POSES:
        robot.controller.set_reference([*pose, 0, 0, 0])
        for _ in range(300):
            measured = robot.hardware.measured
            robot.run(robot.period)
            rows.append([len(rows) * robot.period, *measured, *robot.commands[-1]])
    header = ",".join(["time", *robot.values["state"], *robot.values["command"]])
    np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header=header, comments="")
    seeded = GuardedLqr.from_file(file, offline=[tmp_path / "log.csv", *robot.values["offline"]])
    assert seeded.body["friction"] == pytest.approx(robot.hardware._flaws.dry_friction, abs=0.15)
    assert GuardedLqr.from_file(file).body["friction"] == [0, 0, 0]
