"""What `record --model` takes from a description."""

import re

import numpy as np
import pytest
import yaml
from models import ELASTIC, GANTRY, written
from robots import Flown, recorded
from scipy.spatial.transform import Rotation
from support import ROOT

from tsod_lqr_ros import TsodError
from tsod_lqr_ros.recordings.derivation import Derivation
from tsod_lqr_ros.recordings.quaternions import Angle
from tsod_lqr_ros.recordings.signals import Signal
from tsod_lqr_ros.settings.parameter_file import read_parameters
from tsod_lqr_ros.settings.starter.choices import RecordOptions, choose
from tsod_lqr_ros.settings.starter.parameters import as_text, starting_parameters

BARE = re.sub(r"<ros2_control.*</ros2_control>", "", GANTRY, flags=re.DOTALL)
BODY = '<inertial><mass value="{}"/><inertia ixx="0.02" iyy="0.02" izz="0.03" ixy="0" ixz="0" iyz="0"/></inertial>'


def with_(text, *parts):
    return text.replace("</robot>", "".join(parts) + "</robot>")


def carried(name, joint, mass=0.01):
    ends = f'<parent link="base_link"/><child link="{name}"/>'
    return f'<link name="{name}">{BODY.format(mass)}</link><joint name="{name}_joint" {joint}{ends}</joint>'


@pytest.mark.parametrize("kind", ["Effort", "Position", "Velocity"])
def test_a_transmission_names_the_driven_joint_and_its_command(tmp_path, kind):
    interface = f"<hardwareInterface>hardware_interface/{kind}JointInterface</hardwareInterface>"
    text = with_(BARE, f'<transmission name="t"><joint name="travel">{interface}</joint></transmission>')
    chosen = choose(RecordOptions(written(tmp_path, text)))
    assert (chosen.actuated, chosen.servo.kind if chosen.servo else "effort") == (["travel"], kind.lower())


@pytest.mark.parametrize("kind", ["position", "velocity"])
def test_mjcfs_actuators_give_the_command(tmp_path, kind):
    assert choose(RecordOptions(written(tmp_path, ELASTIC.replace("<motor ", f"<{kind} "), "m.xml"))).servo.kind == kind


def test_an_assumption_about_the_driven_joints_is_said(tmp_path):
    assert "does not say which joints are driven" in choose(RecordOptions(written(tmp_path, BARE))).notes[0]


def test_a_joint_with_no_range_does_not_hide_a_multirotor(tmp_path):
    rotors = [carried(f"rotor_{i}", 'type="continuous"><axis xyz="0 0 1"/>') for i in range(4)]
    sensor = carried("imu", 'type="revolute"><limit lower="0" upper="0" effort="0" velocity="0"/>')
    text = with_(f'<robot name="r"><link name="base_link">{BODY.format(1.2)}</link></robot>', *rotors, sensor)
    assert choose(RecordOptions(written(tmp_path, text))).description.base == "free"


@pytest.mark.parametrize("mount", [(180, 0, 0), (0, 90, 0), (180, 0, 90), (0, 0, 135), (10, -20, 30)])
def test_the_lean_is_the_bodys_however_the_imu_is_mounted(tmp_path, mount):
    origin = f'type="fixed"><origin rpy="{" ".join(map(str, np.radians(mount)))}"/>'
    text = with_((ROOT / "config/balancer.urdf").read_text(), carried("imu_link", origin, 0))
    signals = Derivation.of_states(
        starting_parameters(RecordOptions(written(tmp_path, text), rate=100)).values["state"]
    )
    sensor, body = Rotation.from_euler("xyz", mount, degrees=True), Rotation.from_euler("xyz", [0, 0.2, 2.5])
    rates = dict(zip("xyz", sensor.inv().apply([0, 0.7, 0]), strict=True))
    # Gazebo's orientation counts from how the sensor started.
    for turn in (body * sensor, *[sensor.inv() * body * sensor] * (max(mount[:2]) >= 90)):
        steps = [Signal.parse(leaf).path[-1] for leaf in signals.leaves]
        leaves = [
            Angle.named(*step)(*turn.as_quat()) if step.field == "pitch" else rates.get(step.field, 0) for step in steps
        ]
        assert signals.weights[[1, 4]] @ leaves == pytest.approx([0.2, 0.7], abs=1e-3)


@pytest.mark.parametrize(("rate", "expected"), [(200, 400), (250, 500), (60, 420), (62.5, 500)])
def test_ros2_controls_rate_is_a_multiple_of_the_controllers(tmp_path, rate, expected):
    values, files, _ = starting_parameters(
        RecordOptions(ROOT / "config/arm.urdf", rate=rate, command_interface="position")
    )
    manager, controller = (part["ros__parameters"] for part in yaml.safe_load(files["ros2_control.yaml"]).values())
    assert (manager["update_rate"], controller) == (
        expected,
        manager["position_controller"] | {"joints": values["actuated"], "interface_name": "position"},
    )
    assert values["command"][0].split("/")[1] in manager


def turntable(name="table", *more):
    joint = f'<joint name="{name}" type="continuous"><parent link="world"/><child link="plate"/><axis xyz="0 0 1"/>'
    plate = f'<link name="plate">{BODY.format(1)}</link>'
    return with_(f'<robot name="r">{plate}{joint}<limit effort="5" velocity="3"/></joint></robot>', *more)


def controlled(plugin, *kinds):
    interfaces = "".join(f'<command_interface name="{kind}"/>' for kind in kinds)
    hardware = f"<hardware><plugin>{plugin}</plugin></hardware>"
    return turntable("table", f'<ros2_control>{hardware}<joint name="table">{interfaces}</joint></ros2_control>')


def test_an_endless_joint_on_positions_goes_past_half_a_turn(tmp_path):
    robot = Flown(recorded(tmp_path, written(tmp_path, turntable()), command_interface="position"))
    for target in (2.9, 3.5, 7.0):
        robot.controller.set_reference([target, 0])
        assert robot.run(5)[-1] == pytest.approx([target], abs=0.01)


def test_choosing_efforts_over_positions_is_said(tmp_path):
    model = written(tmp_path, controlled("own/Driver", "position", "effort"))
    (note,) = choose(RecordOptions(model)).notes
    assert "effort commands were chosen" in note
    assert "--command-interface position" in note
    assert not choose(RecordOptions(model, command_interface="effort")).notes
    assert not choose(RecordOptions(written(tmp_path, controlled("own/Driver", "effort")))).notes


def test_a_driver_that_adds_gravity_is_named_while_that_matters(tmp_path):
    model = written(tmp_path, controlled("franka_hardware/FrankaHardwareInterface", "position", "effort"))
    for options, hinted in (
        ({}, True),
        ({"driver_adds_gravity": True}, False),
        ({"command_interface": "position"}, False),
    ):
        assert ("--driver-adds-gravity" in " ".join(choose(RecordOptions(model, **options)).notes)) == hinted


@pytest.mark.parametrize("name", ["1e3", "$(dirname)", "007", "y", "inf", "null", "a: b, #c", "é=1"])
def test_a_joints_name_survives_every_file(tmp_path, name):
    values, files, _ = starting_parameters(RecordOptions(written(tmp_path, turntable(name))))
    (tmp_path / "params.yaml").write_text(as_text(values | {"locked": [f"{name}=0.0"]}), encoding="utf-8")
    read = read_parameters([tmp_path / "params.yaml"], "tsod_controller")
    assert (read["actuated"], read["locked"]) == ([name], [f"{name}=0.0"])
    assert Signal.parse(Derivation.of_states(read["state"]).leaves[0]).path[-1].key == name
    for path in ("ros2_control.yaml", "moveit/moveit_controllers.yaml", "moveit/joint_limits.yaml"):
        (token,) = (token for token in yaml.scan(files[path]) if getattr(token, "value", None) == name)
        assert token.style or name[0] in "$é"  # ROS reads what is in quotes as text


@pytest.mark.parametrize("name", ["a[0]", " a", "a&#10;b"])
def test_a_name_that_no_signal_can_hold_is_refused(tmp_path, name):
    with pytest.raises(TsodError, match="No signal can name the joint"):
        starting_parameters(RecordOptions(written(tmp_path, turntable(name))))
