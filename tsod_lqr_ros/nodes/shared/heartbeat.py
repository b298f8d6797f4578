"""How the controller and its watchdog know of each other."""

import math
from typing import Any, NamedTuple

from rclpy.node import Node
from std_msgs.msg import Bool, Float64MultiArray

from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.timing import default_timeout
from tsod_lqr_ros.nodes.shared.clock import Clock
from tsod_lqr_ros.nodes.shared.inbox import Inbox
from tsod_lqr_ros.nodes.shared.messages import Topic
from tsod_lqr_ros.settings.parameters import ControllerParameters

BEATS_PER_TIMEOUT = 5


class Link(NamedTuple):
    heartbeat: str  # Bool: true while the controller is in charge, false before that and once it has let go safely
    safe_command: str  # Float64MultiArray: what the controller would send on a fault
    safe_law: str  # Float64MultiArray: the same as a `Handing`, where a constant will not do
    answer: str  # Bool: from a watchdog that hears the heartbeat, and whose commands have a subscriber

    @classmethod
    def of(cls, node: Node, commands: list[Topic]) -> "Link":
        """Named after the remapped command topic, so that each robot's pair has a link of its own."""
        stem = node.resolve_topic_name(commands[0].name)
        return cls(*(f"{stem}/tsod_{name}" for name in ("heartbeat", "safe_command", "safe_law", "watchdog")))


def watchdog_timeout(parameters: ControllerParameters) -> float:
    return parameters.watchdog_timeout or default_timeout(parameters.period)


class Heartbeat:
    """The controller's end of the link."""

    def __init__(
        self, node: Node, link: Link, parameters: ControllerParameters, cycle: ControlCycle, clock: Clock
    ) -> None:
        self._clock = clock
        self._node, self._cycle, self._timeout = node, cycle, watchdog_timeout(parameters)
        self.every, self._beaten, self._answered = self._timeout / BEATS_PER_TIMEOUT, -math.inf, -math.inf
        self._beat = Bool()
        self._beats = node.create_publisher(Bool, link.heartbeat, 1)
        self._safe_commands = node.create_publisher(Float64MultiArray, link.safe_command, 1)
        self._safe_laws = node.create_publisher(Float64MultiArray, link.safe_law, 1)
        self._inbox, self._required = Inbox(node, clock), parameters.require_watchdog
        if self._required:
            self._inbox.subscribe(Bool, link.answer, self._on_answer)

    def _on_answer(self, _: Any, age: float) -> None:
        self._answered = self._clock.steady() - age

    def objection(self, now: float) -> str:
        """Why the controller must not command, if so."""
        if not self._required or now - self._answered < self._timeout:
            return ""
        self._inbox.deliver()
        if now - self._answered < self._timeout:
            return ""
        return "the watchdog is gone" if self._cycle.in_charge else "no watchdog is listening yet"

    def keep_up(self, now: float) -> None:
        if now - self._beaten >= self.every:
            self.beat()

    def beat(self) -> None:
        self._beaten, self._beat.data = self._clock.steady(), self._cycle.in_charge
        if self._cycle.in_charge or not self._cycle.envelope.holds:
            handing = self._cycle.safety.handing()
            if handing is not None:
                self._safe_laws.publish(Float64MultiArray(data=handing.packed()))
            self._safe_commands.publish(Float64MultiArray(data=self._cycle.safety.parting(handing).tolist()))
        self._beats.publish(self._beat)
        self._inbox.deliver()

    def destroy(self) -> None:
        self._inbox.destroy()
        for publisher in (self._beats, self._safe_commands, self._safe_laws):
            self._node.destroy_publisher(publisher)
