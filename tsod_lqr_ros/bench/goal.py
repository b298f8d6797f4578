"""Keeps a controller under test busy with a goal of its action."""

import math
import time
from collections.abc import Callable

import rclpy
from control_msgs.action import FollowJointTrajectory
from rclpy.action import ActionClient
from rclpy.duration import Duration
from rclpy.node import Node
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from tsod_lqr_ros.errors import TsodError

_POINTS, _PATIENCE = 200, 30.0


class GoalSender:
    def __init__(self, node: Node, namespace: str, seconds: float) -> None:
        """Each goal sways the first joint for at least that long."""
        self._node, self._goal, self._heard = node, FollowJointTrajectory.Goal(), 0
        self._client = ActionClient(node, FollowJointTrajectory, f"{namespace}/tsod_controller/follow_joint_trajectory")
        self._topic = node.create_publisher(JointTrajectory, f"{namespace}/tsod_controller/joint_trajectory", 1)
        self._goal.trajectory.joint_names, step = ["j0"], max(2 * seconds / _POINTS, 0.5)
        self._goal.trajectory.points = [
            JointTrajectoryPoint(
                positions=[0.2 * math.sin(index / 2)], time_from_start=Duration(seconds=index * step).to_msg()
            )
            for index in range(1, _POINTS + 1)
        ]

    def start(self, meanwhile: Callable[[], object]) -> None:
        """Returns with the goal's first feedback. It is rejected until the controller is in control."""
        answer, end, self._heard = None, time.monotonic() + _PATIENCE, 0
        while not self._heard:
            if time.monotonic() > end:
                raise TsodError("The controller under test did not follow its goal.")
            if self._client.server_is_ready() and (answer is None or (answer.done() and not answer.result().accepted)):
                answer = self._client.send_goal_async(self._goal, self._hear)
            meanwhile()
            rclpy.spin_once(self._node, timeout_sec=0.002)

    def publish(self) -> None:
        """The same motion by the topic, which pre-empts the goal."""
        self._topic.publish(self._goal.trajectory)

    def _hear(self, _: object) -> None:
        self._heard += 1

    def destroy(self) -> None:
        self._client.destroy()
        self._node.destroy_publisher(self._topic)
