"""The benchmarks' floor: the least rclpy node that applies a fixed gain."""

import os
import signal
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
        timer = node.create_timer(1 / rate, command)
        signal.signal(signal.SIGUSR1, lambda *_: timer.cancel())  # between its turns
        signal.signal(signal.SIGUSR2, lambda *_: timer.reset())
    if priority := node.declare_parameter("thread_priority", 0).value:
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main()
