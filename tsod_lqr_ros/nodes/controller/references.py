"""The topics that tell the controller where to go, and what it carries."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from geometry_msgs.msg import Inertia
from rclpy.node import Node
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.motion.requests import Point
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.nodes.controller.feeds import Feeds
from tsod_lqr_ros.nodes.shared.inbox import Inbox
from tsod_lqr_ros.nodes.shared.messages import MessageBuilder, topics_of
from tsod_lqr_ros.nodes.shared.readers import TopicReader, readers_of
from tsod_lqr_ros.recordings.fields import ForeignMessageError
from tsod_lqr_ros.settings.motion import reference_signals
from tsod_lqr_ros.settings.parameters import ControllerParameters
from tsod_lqr_ros.text import printable


def seconds_of(time: Any) -> float:
    return float(time.sec + time.nanosec * 1e-9)


def point_of(message: Any) -> Point:
    return seconds_of(message.time_from_start), message.positions, message.velocities, message.accelerations


def reference_readers(parameters: ControllerParameters) -> list[tuple[TopicReader, list[int]]]:
    """Each topic of the parameter `reference`, with the states that it sets."""
    signals = reference_signals(parameters)
    topics = topics_of("reference", list(signals.values()), parameters.types) if signals else []
    for topic in topics:
        MessageBuilder(topic, partial_arrays=True, sent=False)  # refuses a field that does not exist
    readers = readers_of(topics, parameters.period, math.nan) if topics else []
    return [(reader, [list(signals)[place] for place in reader.topic.places]) for reader in readers]


class References:
    def __init__(
        self, node: Node, cycle: ControlCycle, feeds: Feeds, readers: list[tuple[TopicReader, list[int]]], is_arm: bool
    ) -> None:
        self.inbox, self._node, self._cycle, self._feeds = Inbox(node, feeds.clock), node, cycle, feeds
        self.inbox.subscribe(Float64MultiArray, "~/reference", self._checked(self._on_state), reliable=True)
        self.inbox.subscribe(
            JointTrajectory, "~/joint_trajectory", self._checked(self._on_trajectory), depth=5, reliable=True
        )
        if is_arm:
            self.inbox.subscribe(Inertia, "~/payload", self._checked(self._on_payload, "Payload"), reliable=True)
        for reader, places in readers:
            handler = self._checked(partial(self._on_signals, reader, places))
            self.inbox.subscribe(reader.topic.kind, reader.topic.name, handler, key=reader.topic.channel)

    def _checked(self, handle: Callable[[Any, float], None], what: str = "Reference") -> Callable[[Any, float], None]:
        def checked(message: Any, age: float) -> None:
            try:
                handle(message, self._feeds.now(age).clock)
            except ForeignMessageError:
                pass
            except TsodError as error:
                self._node.get_logger().warning(printable(f"{what} ignored. {error}"), throttle_duration_sec=1.0)

        return checked

    def _on_state(self, message: Any, arrival: float) -> None:
        self._cycle.set_reference(message.data, arrival)

    def _on_payload(self, message: Any, _: float) -> None:
        self._cycle.learner.set_payload(message.m, [message.com.x, message.com.y, message.com.z])

    def _on_signals(self, reader: TopicReader, places: list[int], message: Any, arrival: float) -> None:
        if (values := reader.read(message, arrival)[0]) is not None:
            self._cycle.requests.set_some(places, values, arrival)

    def _on_trajectory(self, message: Any, _: float) -> None:
        now = self._feeds.now().clock
        start = self._feeds.on_our_clock(seconds_of(message.header.stamp), now)
        self._cycle.requests.set_trajectory(message.joint_names, list(map(point_of, message.points)), start, now)
