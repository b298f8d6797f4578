"""Sends the demo's arm its moves, and notes what it does."""

import os
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import rclpy
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.nodes.shared.messages import topics_of
from tsod_lqr_ros.nodes.shared.transport import udp_environment
from tsod_lqr_ros.settings.parameters import SimulatorParameters
from tsod_lqr_ros.study.pick_and_place import GRIP, MOVE, ROUND, PickAndPlace

_POINTS = 25  # of a move


class Notes(NamedTuple):
    """Times are in seconds, from the start of the task."""

    poses: Array  # (states, 1 + joints): the time, and the positions
    payloads: Array  # (estimates, 3): the time, the mass and its deviation


class Conductor:
    """Its task starts `lead` seconds after the first command, on the clock of the robot's stamps.

    `moved` gives the name under which each of the robot's topics is published.
    """

    def __init__(self, task: PickAndPlace, robot: SimulatorParameters, lead: float, moved: Mapping[str, str]) -> None:
        self._task = task
        self._joints = list(robot.actuated)
        self._lead = lead
        self._start = np.inf
        self._now = 0.0
        self._sent = 0
        self._poses: list[list[float]] = []
        self._payloads: list[list[float]] = []
        self._moved = moved
        (self._states,) = topics_of("state", robot.state, robot.types)
        (self._commands,) = topics_of("command", robot.command, robot.types)

    def run(self, goes_on: Callable[[], bool]) -> Notes:
        os.environ.update(udp_environment())
        context = rclpy.Context()
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        try:
            node = rclpy.create_node("tsod_demo", context=context)
            states, commands = (self._moved[topic.name] for topic in (self._states, self._commands))
            node.create_subscription(self._states.kind, states, self._on_state, qos_profile_sensor_data)
            first = node.create_subscription(self._commands.kind, commands, self._on_command, 1)
            node.create_subscription(Float64MultiArray, "/tsod_controller/payload_estimate", self._on_payload, 10)
            moves = node.create_publisher(JointTrajectory, "/tsod_controller/joint_trajectory", 1)
            executor = SingleThreadedExecutor(context=context)
            executor.add_node(node)
            while goes_on():
                executor.spin_once(0.05)
                if self._sent < len(self._task.payloads) and self._now >= self._start + self._sent * ROUND:
                    node.destroy_subscription(first)
                    moves.publish(self._move(self._sent))
                    self._sent += 1
        finally:
            context.try_shutdown()
        poses = np.reshape(self._poses, (-1, 1 + len(self._joints)))
        payloads = np.reshape(self._payloads, (-1, 3))
        for table in (poses, payloads):
            table[:, 0] -= self._start
        return Notes(poses[poses[:, 0] >= 0], payloads[payloads[:, 0] >= 0])

    def _on_state(self, message: Any) -> None:
        self._now = message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec
        self._poses.append([self._now, *(message.position[message.name.index(joint)] for joint in self._joints)])

    def _on_command(self, _: Any) -> None:
        if self._poses:
            self._start = min(self._start, self._now + self._lead)

    def _on_payload(self, message: Any) -> None:
        self._payloads.append([self._now, *message.data[:2]])

    def _move(self, number: int) -> JointTrajectory:
        """It is sent while the arm grips, and stamped with the start of that."""
        times = GRIP + np.linspace(0, MOVE, _POINTS)
        message = JointTrajectory(joint_names=self._joints)
        message.header.stamp = rclpy.time.Time(seconds=self._start + number * ROUND).to_msg()
        for time, *motion in zip(times, *self._task.motion(number * ROUND + times), strict=True):
            positions, velocities, accelerations = (part.tolist() for part in motion)
            point = JointTrajectoryPoint(positions=positions, velocities=velocities, accelerations=accelerations)
            point.time_from_start = Duration(seconds=time).to_msg()
            message.points.append(point)
        return message
