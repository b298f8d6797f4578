"""The benchmarks' floor: the least rclpy node that applies a fixed gain."""

from contextlib import suppress
from typing import Any

import numpy as np
import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray


def main() -> None:
    rclpy.init()
    node = rclpy.create_node("bare")
    flat = np.array(node.declare_parameter("gain", [0.0]).value)
    rate = node.declare_parameter("rate", 0.0).value  # 0 answers each state
    publisher = node.create_publisher(Float64MultiArray, "commands", 1)
    newest: list[Any] = []

    def command() -> None:
        if newest:
            state = np.array(newest[0].position + newest[0].velocity)
            publisher.publish(Float64MultiArray(data=flat.reshape(-1, len(state)).dot(state).tolist()))

    def on_state(message: Any) -> None:
        newest[:] = [message]
        if not rate:
            command()

    quality = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_subscription(JointState, "joint_states", on_state, quality)
    if rate:
        node.create_timer(1 / rate, command)
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main()
