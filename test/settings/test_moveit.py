"""MoveIt's files, merged into a user's own, and the other files that tie an arm to ros2_control."""

import pytest
import yaml
from support import ROOT

from tsod_lqr_ros import TsodError
from tsod_lqr_ros.settings.parameters import ControllerParameters
from tsod_lqr_ros.settings.starter.choices import RecordOptions
from tsod_lqr_ros.settings.starter.moveit import moveit_files
from tsod_lqr_ros.settings.starter.parameters import starting_parameters

SIMPLE = "moveit_simple_controller_manager"
PACE = {"reference_speed": [1.0, 1.0], "reference_acceleration": [5.0, 5.0]}
HAND = {"type": "GripperCommand", "action_ns": "gripper_cmd", "default": True, "joints": ["finger"]}
ENTRIES = {"controller_names": ["arm", "hand"], "arm": {"default": True, "joints": ["a", "b"]}, "hand": HAND}
LIMITS = """
default_velocity_scaling_factor: 0.1
joint_limits:
  a: &slow {has_velocity_limits: true, max_velocity: 0.5, has_acceleration_limits: false, max_acceleration: 0}
  b: {has_velocity_limits: true, max_velocity: 3, has_position_limits: true, max_position: 1.5}
  finger: *slow
"""


def merged(folder):
    return {name: yaml.safe_load(text) for name, text in moveit_files(["a", "b"], PACE, str(folder)).items()}


def test_a_users_gripper_and_lower_limits_are_kept(tmp_path):
    (folder := tmp_path / "config").mkdir()
    theirs = {"moveit_controller_manager": "x/Ros2ControlManager", "trajectory_execution": {"y": 1}, SIMPLE: ENTRIES}
    (folder / "moveit_controllers.yaml").write_text(yaml.safe_dump(theirs), encoding="utf-16")
    (folder / "joint_limits.yaml").write_text(LIMITS)
    controllers, limits = merged(tmp_path).values()
    assert controllers["moveit_controller_manager"].endswith("/MoveItSimpleControllerManager")
    assert controllers["trajectory_execution"] == {"y": 1}
    entries = controllers[SIMPLE]
    assert [name for name in entries["controller_names"] if entries[name]["default"]] == ["tsod_controller", "hand"]
    assert entries["hand"] == HAND
    assert entries["tsod_controller"]["allowed_goal_duration_margin"] > ControllerParameters.blocked_timeout
    assert limits["default_velocity_scaling_factor"] == 0.1
    a, b, finger = limits["joint_limits"].values()
    assert (a["max_velocity"], a["max_acceleration"], a["has_acceleration_limits"]) == (0.5, 2.0, True)
    assert (b["max_velocity"], b["max_position"]) == (0.9, 1.5)
    assert finger == yaml.safe_load(LIMITS)["joint_limits"]["finger"]


def test_every_list_of_controllers_keeps_its_name_and_its_shape(tmp_path):
    (tmp_path / "moveit_controllers.yaml").write_text(yaml.safe_dump({SIMPLE: {"controller_names": ["arm"]}}))
    (tmp_path / "a_ros_controllers.yaml").write_text("controller_manager: {}")
    (tmp_path / "my_controllers.yaml").write_text(yaml.safe_dump(ENTRIES))
    assert list(merged(tmp_path)) == ["moveit_controllers.yaml", "my_controllers.yaml", "joint_limits.yaml"]
    assert merged(tmp_path)["my_controllers.yaml"]["controller_names"] == ["tsod_controller", "arm", "hand"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("moveit_controller_manager: moveit_ros_control_interface/Ros2ControlManager", "list your gripper's"),
        ("a: [", "cannot be read as YAML"),
        ("controller_names: [arm]\narm: 3", "not laid out"),
    ],
)
def test_a_configuration_that_cannot_be_merged_is_refused(tmp_path, text, words):
    (tmp_path / "moveit_controllers.yaml").write_text(text)
    with pytest.raises(TsodError, match=words):
        merged(tmp_path)


@pytest.mark.parametrize(("interface", "field"), [("position", "positions"), ("velocity", "velocities")])
def test_an_arm_on_servos_watches_joint_trajectory_controller(tmp_path, interface, field):
    (tmp_path / "moveit_controllers.yaml").write_text(yaml.safe_dump({SIMPLE: ENTRIES}))
    options = RecordOptions(ROOT / "config/arm.urdf", command_interface=interface, moveit_config=str(tmp_path))
    values, files, _ = starting_parameters(options)
    topic = "/joint_trajectory_controller/controller_state"
    assert values["observed_command"] == [f"{topic}:output.{field}[{joint}]" for joint in values["actuated"]]
    assert f"{topic}=control_msgs/msg/JointTrajectoryControllerState" in values["types"]
    assert topic in files["gazebo/params.yaml"]
    assert yaml.safe_load(files["moveit/moveit_controllers.yaml"])[SIMPLE]["hand"] == HAND
    own = yaml.safe_load(files["ros2_control.yaml"])[f"{interface}_controller"]["ros__parameters"]
    assert own["type"].endswith("/ForwardCommandController")  # where the spawner's --param-file looks for it
