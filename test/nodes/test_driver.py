"""What joint_trajectory_controller's users rely on: its state's topic, and what a driver reports."""

import sys

import numpy as np
import pytest
from control_msgs.msg import JointTrajectoryControllerState, SpeedScalingFactor
from managed_arm import CLOCKED, JOINTS, OURS, PID, ManagedArm, trajectory
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Float64, Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from tsod_lqr_ros.learning.bodies.learner import BodyLearner
from tsod_lqr_ros.settings.parameter_file import read_parameters

OTHERS = "/joint_trajectory_controller/controller_state"
OUTPUT = [f"{OTHERS}:output.positions[{joint}]" for joint in JOINTS]
OTHERS_TYPE = f"{OTHERS}=control_msgs/msg/JointTrajectoryControllerState"


@pytest.fixture
def arm(make_peer, arm_file):
    return make_peer(ManagedArm, arm_file, OURS)


@pytest.fixture
def control(arm, lockstep, arm_file):
    """Starts the controller, with one more entry in `types`, and returns its cycle."""

    def control(*types, **values):
        types = [*read_parameters([arm_file], "tsod_controller")["types"], *types]
        controller = lockstep(arm, files=[arm_file], types=types, **CLOCKED, **values)
        assert controller.configured
        return controller.node._loop.cycle

    return control


def shown(arm, key):
    return {entry.key: entry.value for entry in arm.statuses["tsod_controller"].values}[key]


def test_its_state_holds_the_reference_the_joints_and_the_command(arm, control):
    control()
    states = arm.listen(JointTrajectoryControllerState, "/tsod_controller/controller_state")
    arm.until(lambda: len(states) > 10)
    goal = arm.place + 0.3
    arm.node.create_publisher(JointTrajectory, "/tsod_controller/joint_trajectory", 1).publish(trajectory((1.5, goal)))
    arm.run(0.4)
    state = states[-1]
    assert state.joint_names == JOINTS
    assert state.speed_scaling_factor == 1
    assert any(np.array_equal(state.output.effort, command) for command in arm.commands[-2:])
    np.testing.assert_allclose(state.feedback.positions, arm.place, atol=0.01)
    for field in ("positions", "velocities"):
        reference, feedback, error = (getattr(point, field) for point in (state.reference, state.feedback, state.error))
        np.testing.assert_allclose(np.subtract(reference, feedback), error, atol=1e-12)
    slope = np.subtract(state.reference.velocities, states[-2].reference.velocities) / 0.01
    assert slope.min() > 0.1
    np.testing.assert_allclose(states[-2].reference.accelerations, slope, rtol=0.01)
    arm.run(1.5)
    np.testing.assert_allclose(states[-1].reference.positions, goal, atol=1e-6)


def test_the_reference_waits_for_a_valid_speed_scaling_and_keeps_the_last(arm, control):
    reference = control("/slider=std_msgs/msg/Float64", speed_scaling="0.01 * /slider:data").kind.reference
    arm.until(lambda: "controlling; the reference waits for speed_scaling: nothing has come on /slider" in arm.says())
    assert reference.scaling == 0
    slider = arm.node.create_publisher(Float64, "/slider", 1)
    for percent, factor, words in [
        (100, 1, ""),
        (np.nan, 0, "not a number"),
        (0, 0, ""),
        (5000, 0, "percent"),
        (-1, 0, "negative"),
        (35, 0.35, ""),
    ]:
        slider.publish(Float64(data=float(percent)))
        arm.run(0.5)
        assert reference.scaling == pytest.approx(factor)
        assert words in arm.says() if words else arm.says() == "controlling"
    arm.until(lambda: shown(arm, "speed scaling") == "0.35, heard 2 s ago")


def test_a_speed_scaling_from_before_the_start_is_heard(arm, control):
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    arm.node.create_publisher(SpeedScalingFactor, "/input", latched).publish(SpeedScalingFactor(factor=0.25))
    cycle = control("/input=control_msgs/msg/SpeedScalingFactor", speed_scaling="/input:factor")
    arm.until(lambda: cycle.kind.reference.scaling == 0.25)


def test_efforts_of_no_use_are_no_reading_and_never_stop_control(arm, control):
    cycle, noted, nan = control(measured_effort=[f"/joint_states:effort[{joint}]" for joint in JOINTS]), [], np.nan
    cycle.kind.note_efforts = noted.append
    for reported, expected, words in [
        ([0.0, 2.0, 3.0], [0, 2, 3], "read"),
        ([], [nan] * 3, "is empty"),
        ([0.0] * 3, [nan] * 3, "all zero"),
        ([1.0, nan, np.inf], [1, nan, nan], "not all are numbers"),
    ]:
        arm.reports = lambda _, reported=reported: reported
        arm.run(0.6)
        np.testing.assert_array_equal(noted[-1], expected)
        assert words in shown(arm, "measured effort")
        assert arm.says() == "controlling"


def test_the_payload_is_published_once_there_is_one(arm, control, monkeypatch):
    body = BodyLearner.body
    monkeypatch.setattr(BodyLearner, "body", lambda _: None)
    monkeypatch.setattr(BodyLearner, "report", lambda _: {})
    control()
    estimates = arm.listen(Float64MultiArray, "/tsod_controller/payload_estimate")
    arm.run(0.5)
    assert estimates == []
    monkeypatch.setattr(BodyLearner, "body", body)
    arm.until(lambda: estimates)


def test_another_controllers_output_is_read_by_name_although_it_is_zero(arm, control):
    cycle = control(OTHERS_TYPE, shadow=True, observed_command=OUTPUT)
    publisher = arm.node.create_publisher(JointTrajectoryControllerState, OTHERS, 1)
    arm.run(0.1)
    for order, sent, expected in [([0, 1, 2], [0.0] * 3, [0, 0, 0]), ([2, 0, 1], [0.3, 0.1, 0.2], [0.1, 0.2, 0.3])]:
        state = JointTrajectoryControllerState(joint_names=[JOINTS[place] for place in order])
        state.output.positions = sent
        publisher.publish(state)
        arm.run(0.02)
        np.testing.assert_array_equal(cycle.observed.present(arm.now().nanoseconds * 1e-9), expected)


@pytest.mark.parametrize("comes", [True, False])
def test_a_take_over_waits_a_while_for_the_others_command(arm, control, comes):
    arm.active = PID
    control(OTHERS_TYPE, hand_over=PID, observed_command=[text.replace("positions", "effort") for text in OUTPUT])
    topic = f"{PID}/controller_state"  # the controller that hand_over names stands in for the usual one
    publisher = arm.node.create_publisher(JointTrajectoryControllerState, topic, 1)
    arm.until(lambda: arm.switches or f"nothing has come on {topic} yet" in arm.says())
    assert arm.switches == []
    state = JointTrajectoryControllerState(joint_names=JOINTS)
    state.output.effort = arm.effort.tolist()
    if comes:
        publisher.publish(state)
    arm.until(lambda: arm.switches)
    assert np.allclose(arm.first_command, state.output.effort) == comes


def test_shadow_mode_starts_without_control_msgs(arm, control, monkeypatch, capfd):
    monkeypatch.setitem(sys.modules, "control_msgs.msg", None)
    control(OTHERS_TYPE, shadow=True, observed_command=OUTPUT)
    arm.until(lambda: arm.says().startswith("shadow"))
    assert "observed_command is not read. The package of control_msgs" in capfd.readouterr().err
