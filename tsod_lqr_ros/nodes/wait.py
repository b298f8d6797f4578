"""Ends when the controller in its namespace is `active`, or `in-control`. Launch files start the next step on that.

Given a number instead, it ends after that many ticks in a row that were no part of a swing-up.
"""

import math
import sys
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node

from tsod_lqr_ros.control.status import MODES, Mode, Sends
from tsod_lqr_ros.nodes.shared import process
from tsod_lqr_ros.nodes.shared.stopping import StopRequest


def _wait(node: Node, stage: str, stop: StopRequest) -> int:
    controller, reached = f"{node.get_namespace().rstrip('/')}/tsod_controller", list[str]()

    since: float = math.inf  # the first of those ticks

    def hear(message: Any) -> None:
        nonlocal since
        for status in message.status:
            values = {entry.key: entry.value for entry in status.values}
            active = status.name == controller and values.get("mode", Mode.INACTIVE.value) != Mode.INACTIVE.value
            if active and stage.isdigit():
                ticks = int(values["ticks"])
                is_down = MODES[Mode(values["mode"])].sends is Sends.SWING
                since = math.inf if is_down else min(since, ticks)
                reached.extend([stage] * (ticks - since >= int(stage)))
            elif active and (stage == "active" or values["ticks"] != "0"):
                reached.append(stage)

    node.create_subscription(DiagnosticArray, "/diagnostics", hear, 10)
    while not (reached or stop.cause):
        rclpy.spin_once(node, timeout_sec=0.05)
    return 0


if __name__ == "__main__":
    sys.exit(process.run("tsod_wait", lambda stop: _wait(rclpy.create_node("tsod_wait"), sys.argv[1], stop)))
