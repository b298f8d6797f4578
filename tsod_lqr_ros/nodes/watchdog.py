"""tsod_watchdog: sends the safe command when the controller dies or hangs while in charge."""

import math
import sys
import time
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from std_msgs.msg import Bool

from tsod_lqr_ros.nodes import process
from tsod_lqr_ros.nodes.diagnostics import ERROR, OK, Diagnostics
from tsod_lqr_ros.nodes.heartbeat import heartbeat_topic, watchdog_timeout
from tsod_lqr_ros.nodes.inbox import Inbox
from tsod_lqr_ros.nodes.messages import topics_of
from tsod_lqr_ros.nodes.outbox import Outbox
from tsod_lqr_ros.settings.controller import envelope_of
from tsod_lqr_ros.settings.parameters import ControllerParameters

_INSISTS_FOR = 1.0  # seconds; after that, another controller may take over undisturbed
_LONGEST_WAIT = 0.05
_REPORT_EVERY = 0.5
_LINGERS_FOR = 2.0  # seconds after its own signal, while the controller is still in charge


class Watchdog:
    def __init__(self, node: Node) -> None:
        process.declare(node, ControllerParameters)
        parameters = process.parameters_of(node, ControllerParameters)
        topics = topics_of("command", parameters.command, parameters.types)
        self._node, self._timeout, self._period = node, watchdog_timeout(parameters), parameters.period
        self._safe = envelope_of(parameters).safe_command.tolist()
        self._outbox, self._diagnostics, self._inbox = Outbox(node, topics), Diagnostics(node), Inbox(node)
        self._heartbeat_topic, self._listening = heartbeat_topic(node, topics), False
        self._deadline = math.inf  # finite while the controller is in charge
        self._tripped_at: float | None = None

    def _hear(self, heartbeat: Any, _: float) -> None:
        self._deadline = time.monotonic() + self._timeout if heartbeat.data else math.inf
        self._tripped_at = None

    def run(self, stop: process.StopRequest) -> None:
        executor = SingleThreadedExecutor()
        executor.add_node(self._node)
        reported, said, leave_by = -math.inf, "", math.inf
        # Ctrl-C reaches both processes, and a hung controller will not act on it.
        while not stop.cause or (self._deadline < math.inf and time.monotonic() < leave_by):
            if stop.cause:
                leave_by = min(leave_by, time.monotonic() + self._timeout + _LINGERS_FOR)
            # A controller that waits for this subscriber then knows that the safe command has a way out.
            if not self._listening and not self._outbox.unheard():
                self._inbox.subscribe(Bool, self._heartbeat_topic, self._hear, wakes=True)
                self._listening = True
            self._inbox.wait(min(self._deadline - time.monotonic(), self._period, _LONGEST_WAIT))
            self._inbox.deliver()
            now = time.monotonic()
            if now >= self._deadline:
                self._deadline, self._tripped_at = math.inf, now
            if self._tripped_at is not None and now - self._tripped_at < _INSISTS_FOR:
                self._outbox.publish(self._safe, self._node.get_clock().now().nanoseconds)
            level, message = self._status()
            if message != said:
                self._diagnostics.log(level, message)
            if message != said or now - reported > _REPORT_EVERY:
                self._diagnostics.publish(level, message)
                reported, said = now, message
            executor.spin_once(0)
        if self._tripped_at is not None:
            self._outbox.wait_until_delivered()

    def _status(self) -> tuple[Any, str]:
        if self._tripped_at is not None:
            return ERROR, f"the controller was silent for {self._timeout:g} s: sent the safe command"
        return OK, "watching" if self._deadline < math.inf else "no controller is in charge"


def _watch(stop: process.StopRequest) -> int:
    Watchdog(rclpy.create_node("tsod_watchdog")).run(stop)
    return 0


def main() -> int:
    return process.run(_watch)


if __name__ == "__main__":
    sys.exit(main())
