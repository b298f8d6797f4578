"""~/follow_joint_trajectory with rclpy's own client. test/control/test_errand.py has the finer points."""

import os
import signal

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from builtin_interfaces.msg import Duration
from control_msgs.action import FollowJointTrajectory
from control_msgs.msg import JointTolerance
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from managed_arm import CLOCKED, JOINTS, OURS, ManagedArm, trajectory
from trajectory_msgs.msg import JointTrajectory

Result, ABORTED = FollowJointTrajectory.Result, GoalStatus.STATUS_ABORTED
SUCCEEDED = (GoalStatus.STATUS_SUCCEEDED, Result.SUCCESSFUL, "Goal reached.")
FAR = [1.5, -0.8, 0.6]


@pytest.fixture
def arm(make_peer, processes, arm_file):
    arm = make_peer(ManagedArm, arm_file, OURS)
    arm.controller = processes.node("controller", files=[arm_file], **CLOCKED)
    arm.until(lambda: len(arm.commands) > 30 and arm.says().startswith("controlling"))
    return arm


def under_way(arm, target=FAR, **fields):
    start, handle = arm.place, arm.send(trajectory((3, target)), **fields)
    arm.until(lambda: np.abs(arm.place - start).max() > 0.1)
    return handle


def assert_aborted(arm, handle, code, words):
    status, found, text = arm.result(handle)
    assert status == ABORTED, text
    assert found == code, text
    assert words in text, text


def assert_at_rest(arm):
    arm.run(0.5)
    assert np.ptp(arm.run(0.3), axis=0).max() < 0.01


def test_a_goal_succeeds_with_feedback_while_bad_ones_get_their_codes(arm):
    heard, late, moving = [], trajectory((1, FAR)), trajectory((1, FAR))
    late.header.stamp.sec, moving.points[0].velocities[0] = 5, 0.5
    handle = under_way(arm, feedback=lambda message: heard.append(message.feedback))
    for bad, code, words in (
        (trajectory((1, [0]), joints=["knee"]), Result.INVALID_JOINTS, "no joint 'knee'"),
        (late, Result.OLD_HEADER_TIMESTAMP, "in the past"),
        (trajectory((1, [0, np.nan, 0])), Result.INVALID_GOAL, "NaN"),
        (trajectory(), Result.INVALID_GOAL, "0 points"),
        (moving, Result.INVALID_GOAL, "not at rest"),
    ):
        assert_aborted(arm, arm.send(bad), code, words)
    assert arm.result(handle) == SUCCEEDED
    np.testing.assert_allclose(arm.place, FAR, atol=0.02)
    middle = heard[len(heard) // 2]
    assert middle.joint_names == JOINTS
    assert 0.1 < middle.actual.positions[0] < 1.45
    for part in ("positions", "velocities"):
        desired, actual, error = (getattr(point, part) for point in (middle.desired, middle.actual, middle.error))
        np.testing.assert_allclose(np.subtract(desired, actual), error, atol=1e-12)
    assert np.abs(middle.error.positions).max() < 0.02
    assert middle.desired.velocities[0] > 0.1
    longest = trajectory(*((0.0002 * step, [0.6]) for step in range(5000)), joints=["elbow"])
    assert arm.result(arm.send(longest)) == SUCCEEDED


def test_tolerances_and_an_obstacle_abort_a_goal_and_the_arm_stays(arm):
    handle, arm.held = under_way(arm, path_tolerance=[JointTolerance(name="waist", position=0.03)]), True
    assert_aborted(arm, handle, Result.PATH_TOLERANCE_VIOLATED, "position[waist] is 0.03")
    near = trajectory((0.3, arm.place + [0.01, 0, 0]))
    tight = {"goal_tolerance": [JointTolerance(name="waist", position=0.005)]}
    handle = arm.send(near, **tight, goal_time_tolerance=Duration(nanosec=2 * 10**8))
    assert_aborted(arm, handle, Result.GOAL_TOLERANCE_VIOLATED, "0.005 is allowed")
    arm.held = False
    handle, arm.held = under_way(arm), True
    assert_aborted(arm, handle, Result.PATH_TOLERANCE_VIOLATED, "blocked")
    arm.run(0.7)
    stuck, arm.held = arm.place, False
    assert np.abs(arm.run(0.7) - stuck).max() < 0.05


def test_a_goal_is_cancelled_or_pre_empted(arm):
    publisher = arm.node.create_publisher(JointTrajectory, "/tsod_controller/joint_trajectory", 1)
    handle = under_way(arm)
    handle.cancel_goal_async()
    assert arm.result(handle)[0] == GoalStatus.STATUS_CANCELED
    assert_at_rest(arm)
    assert arm.place[0] < 1.0
    first, second = under_way(arm), under_way(arm, [-1.0, -0.5, 1.0])
    assert_aborted(arm, first, Result.INVALID_GOAL, "pre-empted")
    publisher.publish(trajectory((1, arm.home)))
    assert_aborted(arm, second, Result.INVALID_GOAL, "pre-empted")
    arm.until(lambda: np.abs(arm.place - arm.home).max() < 0.01)


def test_a_goal_is_aborted_whenever_control_ends_and_none_is_taken_then(arm):
    def change(transition):
        assert arm.call(ChangeState, "/tsod_controller/change_state", transition=Transition(id=transition)).success

    handle = under_way(arm)
    change(Transition.TRANSITION_DEACTIVATE)
    assert_aborted(arm, handle, Result.INVALID_GOAL, "deactivated")
    assert not arm.send(trajectory((1, FAR))).accepted
    change(Transition.TRANSITION_ACTIVATE)
    arm.until(lambda: arm.says().startswith("controlling"))
    assert_at_rest(arm)
    handle = under_way(arm)
    arm.hardware.place(np.array([2.9, *arm.place[1:], 0, 0, 0]))
    assert_aborted(arm, handle, Result.INVALID_GOAL, "tripped: the state /joint_states:position[waist]")


def test_the_client_hears_of_a_shutdown(arm):
    answer = under_way(arm).get_result_async()
    arm.controller.popen.send_signal(signal.SIGINT)
    arm.until(lambda: answer.done() and arm.controller.ended())
    assert answer.result().status == ABORTED
    assert "SIGINT" in answer.result().result.error_string
    assert arm.controller.finish() == 0
    assert "Traceback" not in arm.controller.output()


def test_without_control_msgs_it_controls_and_says_that_the_action_is_off(robot, start, tmp_path):
    (tmp_path / "control_msgs.py").touch()  # hides the package
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    controller = start(popen={"env": os.environ | {"PYTHONPATH": path}})
    robot.until_controlled()
    assert "follow_joint_trajectory is off" in controller.output()
