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
        self._commands, self.overheard = commands, Inbox(node)
        if cycle.shadow:
            self._hear_commands(self.inbox)
        for topic in states:
            self._subscribe(topic, 1)

    def _hear_commands(self, inbox: Inbox) -> None:
        for topic in self._commands:
            handler = partial(self._on_command, topic, FieldReader(topic.signals))
            # Under simulation time, a message can be timed only at the moment that it arrives.
            inbox.subscribe(
                topic.kind, topic.name, handler, depth=100, wakes=self._sim_time, key=f"command {topic.name}"
            )

    def overhear(self) -> None:
        """Follow whoever commands now, so that the rate limit can start from there."""
        if self._cycle.envelope.rate_limited and not self._cycle.shadow:
            self._hear_commands(self.overheard)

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
            stamp = stamp_of(message)
            behind_us = self.nanoseconds() * 1e-9 - age - stamp
            self._cycle.state.receive(topic.name, values, stamp or None, self.now(age), behind_us)

    def _on_command(self, topic: Topic, reader: FieldReader, message: Any, age: float) -> None:
        try:
            values = reader.read(message)
        except TsodError:
            values = [float("nan")] * len(topic.places)
        self._cycle.observed.receive(topic.places, values, self.now(age).clock)

    def last_messages(self) -> Iterator[tuple[str, bytes]]:
        for name, message in self._newest.items():
            yield name, serialize_message(message)
