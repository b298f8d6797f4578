"""~/controller_state, as joint_trajectory_controller publishes it."""

import numpy as np
from control_msgs.msg import JointTrajectoryControllerState
from rclpy.node import Node
from rclpy.qos import qos_profile_system_default

from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.nodes.controller.goals import JointPoints, doubles

_OUTPUTS = {"effort": "effort", "velocity": "velocities", "position": "positions"}


class ControllerState:
    """The joints' reference, their state, the one less the other, and the command, in the robot's units."""

    def __init__(self, node: Node, cycle: ControlCycle, command_interface: str) -> None:
        self._node = node
        self._cycle = cycle
        self._points = JointPoints(cycle)
        self._message = message = JointTrajectoryControllerState(joint_names=self._points.names)
        if hasattr(message, "desired"):  # Humble's tools read these
            message.desired = message.reference
            message.actual = message.feedback
        # With fewer commands than joints, they would stand under the wrong names.
        self._output = _OUTPUTS[command_interface] if cycle.learner.m == len(self._points.names) else ""
        self._publisher = node.create_publisher(type(message), "~/controller_state", qos_profile_system_default)

    def publish(self, nanoseconds: int) -> None:
        """After a command, and before the reference moves on."""
        if not self._publisher.get_subscription_count():
            return
        cycle, message, reference = self._cycle, self._message, self._cycle.kind.reference
        assert reference is not None
        desired = reference.now
        actual = cycle.envelope.deviation(cycle.state.values, desired)
        actual = np.where(cycle.learner.layout.hidden, cycle.learner.state, actual)
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(nanoseconds, 10**9)
        self._points.write((message.reference, message.feedback, message.error), desired, actual)
        change = (reference.following - desired)[self._points.velocities]
        message.reference.accelerations = doubles(change / cycle.timing.period)
        if self._output:
            setattr(message.output, self._output, doubles(cycle.sent))
        if hasattr(message, "speed_scaling_factor"):  # from Jazzy on
            message.speed_scaling_factor = float(reference.scaling)
        self._publisher.publish(message)

    def destroy(self) -> None:
        self._node.destroy_publisher(self._publisher)
