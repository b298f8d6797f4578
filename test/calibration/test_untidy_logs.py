from pathlib import Path
from types import SimpleNamespace

import bags
import driven
import numpy as np
import pytest
from driven import calibrate, write_table

from tsod_lqr_ros.calibration.robot import Robot, assembled
from tsod_lqr_ros.cli.main import main
from tsod_lqr_ros.plants.models.description import Survey

JOINTS = ["waist", "shoulder", "elbow"]
FINGER = """<link name="tip"><inertial><mass value="0.05"/>
  <inertia ixx="1e-5" iyy="1e-5" izz="1e-5" ixy="0" ixz="0" iyz="0"/></inertial></link>
<joint name="g0" type="prismatic"><parent link="fore"/><child link="tip"/><origin xyz="0.25 0 0"/><axis xyz="0 1 0"/>
  <limit lower="-0.04" upper="0.04" effort="20" velocity="0.1"/></joint>"""


def assert_right(arm, *arguments):
    found = calibrate(*arguments, "--model", arm.model, "--out", "new.urdf")
    assert found["friction"] == pytest.approx(arm.real.dof_frictionloss, rel=0.05)
    assert found["rotor"] == pytest.approx(arm.real.dof_armature, rel=0.15)


def refusal(arm, capsys, tmp_path, *arguments, status=1):
    assert main(["calibrate", *map(str, arguments), "--model", str(arm.model), "--out", "new.urdf"]) == status
    assert not list(tmp_path.glob("*new*"))
    return capsys.readouterr().err


def without_gravity(arm):
    bodies = Robot(assembled(Survey(arm.model), JOINTS)).bodies
    return arm.efforts - [bodies.holding(pose, bodies.described) for pose in arm.poses]


def test_a_table_with_no_header_and_no_time(arm):
    np.savetxt("log.txt", np.hstack((arm.poses, arm.efforts)))
    assert_right(arm, "log.txt", "--position", 0, 1, 2, "--effort", 3, 4, 5, "--period", 0.005)


def test_positions_and_efforts_in_tables_of_their_own_named_by_joint(arm):
    for kind, values in (("position", arm.poses), ("torque", arm.efforts)):
        header = ",".join(["t", *(f"{joint}_{kind}" for joint in JOINTS[::-1])])
        np.savetxt(
            f"{kind}.csv", np.column_stack((arm.time, values[:, ::-1])), delimiter=",", header=header, comments=""
        )
    assert_right(arm, "position.csv", "torque.csv")


def test_an_uneven_clock_with_holes_spikes_and_wrapped_angles(arm):
    rng = np.random.default_rng(0)
    kept = (rng.random(len(arm.time)) < 0.7) & (np.abs(arm.time - 5) > 0.3)
    poses, efforts = arm.poses % (2 * np.pi), arm.efforts.copy()
    poses[:, 1:] = arm.poses[:, 1:]
    poses[300:340, 1] = efforts[1500, 0] = np.nan
    poses[700, 2] += 1
    efforts[1800, 1] = 1e4
    assert_right(arm, write_table("log.csv", arm.time[kept], poses[kept], efforts[kept]))


def test_a_position_that_jumps_does_not_count_as_an_error(arm, capsys):
    poses = arm.poses.copy()
    poses[700, 2] += 1
    found = calibrate(write_table("log.csv", arm.time, poses, arm.efforts), "--model", arm.model, "--out", "new.urdf")
    assert max(found["error"]["after"]) < 0.2
    assert "split at 1 jumps of a position" in capsys.readouterr().err


def test_a_bag_whose_joints_are_in_another_order_and_include_a_strangers(arm):
    order, messages, kind = [2, 0, 1], [], bags.STORE.types["sensor_msgs/msg/JointState"]
    for time, pose, effort in zip(100 + arm.time, arm.poses, arm.efforts, strict=True):
        names = [*np.array(JOINTS)[order].tolist(), "conveyor"]
        state = kind(bags.header(time), names, np.append(pose[order], 1), np.zeros(0), np.append(effort[order], 0))
        messages.append(("/joint_states", time, state))
    assert_right(arm, bags.write("bag", messages))


def test_efforts_that_leave_gravity_out(arm, capsys, tmp_path):
    log = write_table("log.csv", arm.time, arm.poses, without_gravity(arm))
    assert "give --driver-adds-gravity" in refusal(arm, capsys, tmp_path, log)
    assert_right(arm, log, "--driver-adds-gravity")


@pytest.mark.parametrize(
    ("poses", "efforts", "order", "words"),
    [
        (180 / np.pi, 1, [0, 1, 2], "in degrees"),
        (1, [-1, 1, 1], [0, 1, 2], "The effort of waist seems to have a flipped sign"),
        (1, -1, [0, 1, 2], "The effort of waist, shoulder, elbow seems to have a flipped sign"),
        ([1, -1, 1], 1, [0, 1, 2], "The position of shoulder seems to have a flipped sign"),
        ([1, 1, -1], [1, 1, -1], [0, 1, 2], "The position of elbow seems to have a flipped sign"),
        (1, 1, [1, 2, 0], "The positions seem to be in the order shoulder, elbow, waist"),
        (1, 0.1, [0, 1, 2], "--effort-scale"),
        (1, 1000, [0, 1, 2], "--effort-scale"),
    ],
)
def test_a_mistake_is_named_and_not_fitted(arm, capsys, tmp_path, poses, efforts, order, words):
    log = write_table("log.csv", arm.time, (arm.poses * poses)[:, order], (arm.efforts * efforts)[:, order])
    assert words in refusal(arm, capsys, tmp_path, log)


@pytest.mark.parametrize(("joint", "zero"), [("shoulder", np.pi / 2), ("shoulder", -np.pi / 2)])
def test_another_zero_is_named(arm, capsys, tmp_path, joint, zero):
    log = write_table("log.csv", arm.time, arm.poses + zero * (np.array(JOINTS) == joint), arm.efforts)
    assert f"The position of {joint} seems to be about {zero:.2f} rad" in refusal(arm, capsys, tmp_path, log)


def test_a_motor_whose_effort_is_not_measured_is_not_taken_for_passive(arm, capsys, tmp_path):
    log = write_table("log.csv", arm.time, arm.poses, arm.efforts * [1, 1, 0])
    assert "The effort of elbow is always zero" in refusal(arm, capsys, tmp_path, log)


def test_a_loaded_log_without_its_load_is_refused(arm, capsys, tmp_path):
    other = write_table("other.csv", *driven.log_of(arm.real, seed=3))
    assert "does not show 2 kg" in refusal(arm, capsys, tmp_path, arm.log, "--loaded", other, "--loaded-mass", 2)


def test_a_diagnosis_can_be_overruled(arm):
    log = write_table("log.csv", arm.time, arm.poses, arm.efforts * [-1, 1, 1])
    found = calibrate(log, "--model", arm.model, "--out", "new.urdf", "--trust-signals")
    assert "The efforts of waist are mostly unexplained, so do not trust those figures." in found["notes"]


def test_the_offset_and_ripple_of_torque_sensors_are_no_mistake():
    time, poses, efforts = driven.log_of(driven.real_robot(driven.SIX_JOINTS, 1, gears=0.0), seed=1, period=0.01)
    limits = np.array([high for _, high in Survey(driven.SIX_JOINTS).draft.efforts.values()])
    efforts += 0.01 * limits * (1 + np.sin(2 * np.roll(poses, -1, axis=1)))
    found = calibrate(write_table("log.csv", time, poses, efforts), "--model", driven.SIX_JOINTS, "--out", "new.urdf")
    assert (found["error"]["after"] < 0.025 * limits).all()


def test_a_mistake_in_the_validation_log_is_named_too(arm, capsys, tmp_path):
    other = write_table("other.csv", arm.time, np.degrees(arm.poses), arm.efforts)
    assert "in degrees" in refusal(arm, capsys, tmp_path, arm.log, "--validate", other)
    short = write_table("short.csv", arm.time[:150], arm.poses[:150], arm.efforts[:150])
    assert "validation log is too short" in refusal(arm, capsys, tmp_path, arm.log, "--validate", short)


def test_logs_that_tell_nothing_are_refused(arm, capsys, tmp_path):
    noise = 10 * np.random.default_rng(0).standard_normal(arm.efforts.shape)
    refusal(arm, capsys, tmp_path, write_table("noise.csv", arm.time, arm.poses, noise))
    refusal(arm, capsys, tmp_path, write_table("commands.csv", arm.time, arm.poses, arm.poses))
    refusal(arm, capsys, tmp_path, write_table("zeros.csv", arm.time, arm.poses, 0 * noise))
    assert "No joint moves" in refusal(arm, capsys, tmp_path, write_table("still.csv", arm.time, 0 * noise, noise))
    assert "too short" in refusal(
        arm, capsys, tmp_path, write_table("short.csv", arm.time[:150], arm.poses[:150], noise[:150])
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--position", "q1", "q2"], "one for each of waist, shoulder, elbow"),
        (["--effort", "tau1", "tau1", "tau3"], "tau1 is given twice"),
        (["--effort-scale", 1, 2], "--effort-scale needs"),
        (["--loaded-mass", 2], "go together"),
        (["--propose"], "either a log"),
    ],
)
def test_wrong_arguments_are_explained(arm, capsys, tmp_path, arguments, words):
    assert words in refusal(arm, capsys, tmp_path, arm.log, *arguments, status=2)


def write_bag(arm, groups):
    """Each group of joints has messages of its own. A joint that is not the arm's stands still."""
    messages, kind = [], bags.STORE.types["sensor_msgs/msg/JointState"]
    for time, *values in zip(100 + arm.time, arm.poses, arm.efforts, strict=True):
        for names in groups:
            pose, effort = (
                np.array([dict(zip(JOINTS, each, strict=True)).get(name, 0.0) for name in names]) for each in values
            )
            messages.append(("/joint_states", time, kind(bags.header(time), names, pose, np.zeros(0), effort)))
    return bags.write("bag", messages)


def test_a_gripper_with_messages_of_its_own_is_locked(arm, tmp_path, capsys):
    (tmp_path / "a.urdf").write_text(driven.THREE_JOINTS.replace("</robot>", f"{FINGER}</robot>"))
    found = calibrate(write_bag(arm, [["g0"], JOINTS]), "--model", "a.urdf", "--out", "new.urdf")
    assert found["joints"] == JOINTS
    assert found["friction"] == pytest.approx(arm.real.dof_frictionloss, rel=0.05)
    assert "taken to be locked: g0" in capsys.readouterr().err


def test_a_part_of_the_arm_with_messages_of_its_own_is_not_locked(arm, tmp_path, capsys):
    bag = write_bag(arm, [JOINTS[:2], JOINTS[2:]])
    assert "elbow and the other joints come in separate messages" in refusal(arm, capsys, tmp_path, bag, status=2)


def test_the_fitted_log_cannot_validate(arm, capsys, tmp_path):
    (tmp_path / "copy.csv").write_text(Path(arm.log).read_text())
    for log in (arm.log, "copy.csv"):
        said = refusal(arm, capsys, tmp_path, arm.log, "--validate", log, status=2)
        assert f"--validate {log} holds a log that is also fitted" in said


def test_efforts_that_are_nan_are_named(arm, capsys, tmp_path):
    blank = SimpleNamespace(time=arm.time, poses=arm.poses, efforts=arm.efforts * [1, 1, np.nan])
    said = refusal(arm, capsys, tmp_path, write_bag(blank, [JOINTS]))
    assert "only NaN or no value for /joint_states:effort[elbow]." in said


@pytest.mark.parametrize(("size", "offset"), [(0.1, 0), (5, 0), (60, 0), (1, 2)])
def test_noise_is_not_taken_for_other_units(arm, capsys, tmp_path, size, offset):
    noise = offset + size * np.random.default_rng(0).standard_normal(arm.efforts.shape)
    said = refusal(arm, capsys, tmp_path, write_table("noise.csv", arm.time, arm.poses, noise))
    assert "do not follow from the motion" in said
    assert "--effort-scale" not in said


def test_a_payloads_frame_is_named_when_it_is_a_locked_fingers(arm, tmp_path):
    (tmp_path / "a.urdf").write_text(
        driven.THREE_JOINTS.replace("</robot>", FINGER.replace("g0", "finger") + "</robot>")
    )
    log = write_table("log.csv", *driven.log_of(driven.real_robot(arm.model, gap=0, payload=2.0, centre=(0.3, 0, 0))))
    payload = calibrate(log, "--model", "a.urdf", "--out", "new.urdf", "--payload")["payload"]
    assert (payload["frame"], payload["centre"]) == ("tip", pytest.approx([0.05, 0, 0], abs=0.02))
