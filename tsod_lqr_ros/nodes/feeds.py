"""Connects the topics that the controller listens to with its cycle."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.serialization import serialize_message
from rosgraph_msgs.msg import Clock

from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.timing import Moment
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.nodes.inbox import Inbox
from tsod_lqr_ros.nodes.messages import Topic
from tsod_lqr_ros.recordings.signals import FieldReader, ForeignMessageError, stamp_of

_SHARED_TOPIC_DEPTH = 50


class Feeds:
    def __init__(self, node: Node, cycle: ControlCycle, states: list[Topic], commands: list[Topic]) -> None:
        self.inbox, self._cycle = Inbox(node), cycle
        self._sim_time, self._clock = cycle.timing.sim_time, 0
        self.has_clock = not self._sim_time
        self._newest: dict[str, Any] = {}
        self._shared: set[str] = set()
        by_state = cycle.timing.trigger == "state"
        self._lead = states[0] if by_state else None
        if self._sim_time:
            self.inbox.subscribe(Clock, "/clock", self._on_clock, wakes=not by_state)
        for topic in commands if cycle.shadow else []:
            handler = partial(self._on_command, topic, FieldReader(topic.signals))
            # Under simulation time, a message can be timed only at the moment that it arrives.
            self.inbox.subscribe(
                topic.kind, topic.name, handler, depth=100, wakes=self._sim_time, key=f"command {topic.name}"
            )
        for topic in states:
            self._subscribe(topic, 1)

    def _subscribe(self, topic: Topic, depth: int) -> None:
        handler = partial(self._on_state, topic, FieldReader(topic.signals))
        self.inbox.subscribe(topic.kind, topic.name, handler, depth=depth, wakes=topic is self._lead)

    def now(self, age: float = 0.0) -> Moment:
        steady = time.monotonic() - age
        return Moment(self._clock * 1e-9 if self._sim_time else steady, steady)

    def nanoseconds(self) -> int:
        """ROS time."""
        return self._clock if self._sim_time else time.time_ns()

    def _on_clock(self, message: Any, _: float) -> None:
        self._clock = message.clock.sec * 10**9 + message.clock.nanosec
        self.has_clock = True

    def _on_state(self, topic: Topic, reader: FieldReader, message: Any, age: float) -> None:
        if not self.has_clock:
            return  # timed at zero, it would look stale as soon as the clock came
        try:
            values = reader.read(message)
        except ForeignMessageError as error:
            if topic.name not in self._newest:
                self._cycle.state.reject(topic.name, str(error))
            if topic.name not in self._shared:  # another driver's messages must not crowd ours out
                self._shared.add(topic.name)
                self._subscribe(topic, _SHARED_TOPIC_DEPTH)
        except TsodError as error:
            self._cycle.state.reject(topic.name, str(error))
        else:
            self._newest[topic.name] = message
            self._cycle.state.receive(topic.name, values, stamp_of(message) or None, self.now(age))

    def _on_command(self, topic: Topic, reader: FieldReader, message: Any, age: float) -> None:
        try:
            values = reader.read(message)
        except TsodError:
            values = [float("nan")] * len(topic.places)
        self._cycle.observed.receive(topic.places, values, self.now(age).clock)

    def last_messages(self) -> Iterator[tuple[str, bytes]]:
        for name, message in self._newest.items():
            yield name, serialize_message(message)
