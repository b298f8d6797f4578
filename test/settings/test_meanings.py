"""Which states come to rest, and so whether a base stops."""

import numpy as np
import pytest
from support import ROOT

from tsod_lqr_ros import GuardedLqr
from tsod_lqr_ros.cli.main import main
from tsod_lqr_ros.settings.meanings import is_place
from tsod_lqr_ros.settings.parameter_file import read_parameters


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("/odom:pose.pose.position.x", True),
        ("/imu:orientation.pitch[0 90 0]", True),
        ("-2 * /velocity_source:position[speed_dial] + 1", True),
        ("/car:steering_angle", True),
        ("/pose_ekf/odom:twist.twist.linear.x", False),
        ("/joint_states:velocity[angle_drive]", False),
        ("/robot:pose_estimate.twist.angular.z", False),
        ("/robot:angle_rate", False),
        ("RATE (/joint_states:position[wheel])", False),
        ("/joint_states:position[a] + /joint_states:velocity[a]", False),
        ("/position:data", False),
    ],
)
def test_only_its_field_makes_a_signal_a_place(text, place):
    assert is_place(text) == place


def logged(folder, states):
    """Two states that follow their commands with a lag, as a base's speeds or two servos' angles do."""
    rng, rows, state = np.random.default_rng(0), [], np.zeros(2)
    for step, command in enumerate(np.repeat(rng.uniform(-1, 1, (300, 2)) * [0.2, 1], 3, axis=0)):
        rows.append([step / 10, *state, *command])
        state = (state + command) / 2 + 0.002 * rng.standard_normal(2)
    np.savetxt(folder / "log.csv", rows, delimiter=",", header=f"time,{','.join(states)},a,b", comments="")
    return folder / "log.csv"


def speed_after(robot, stop=False):
    """Four seconds after the last of two seconds of references."""
    rng, speeds = np.random.default_rng(0), np.zeros(2)
    for step in range(60):
        if step < 20:
            robot.set_reference([0.15, 0])
        if step == 20:
            assert speeds[0] > 0.1
            if stop:
                robot.follow([], [])
        speeds = (speeds + robot.step(speeds)) / 2 + 0.002 * rng.standard_normal(2)
    return abs(speeds[0])


@pytest.mark.parametrize("stop", [False, True])
def test_a_base_stops_whatever_its_odometry_is_called(tmp_path, stop):
    robot = GuardedLqr.from_file(
        ROOT / "config/cmd_vel.yaml",
        state=[f"/pose_ekf/odom:twist.twist.{field}" for field in ("linear.x", "angular.z")],
        types=["/pose_ekf/odom=nav_msgs/msg/Odometry", "/cmd_vel=geometry_msgs/msg/Twist"],
        offline=[logged(tmp_path, "vw")],
        offline_state=["v", "w"],
        offline_command=["a", "b"],
        reference_timeout=0.0 if stop else 0.5,
    )
    assert speed_after(robot, stop) < 0.02


def generated(folder, states):
    words = [logged(folder, states), "--state", *states, "--command", "a", "b", "--write-params", folder / "p.yaml"]
    assert main(["identify", *map(str, words)]) == 0
    return folder / "p.yaml"


def test_a_base_stops_with_the_file_from_its_log(tmp_path):
    assert speed_after(GuardedLqr.from_file(generated(tmp_path, ["speed", "yaw_rate"]))) < 0.02


def test_the_file_from_a_log_of_servos_has_no_time_out(tmp_path):
    assert "reference_timeout" not in read_parameters([generated(tmp_path, ["pan", "tilt"])], "tsod_controller")
