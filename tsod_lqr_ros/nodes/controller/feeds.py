"""Connects the topics that the controller listens to with its cycle."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.serialization import serialize_message
from rosgraph_msgs.msg import Clock as ClockMessage

from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.timing import Moment
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.nodes.controller.overhearing import Overhearing
from tsod_lqr_ros.nodes.shared.clock import Clock
from tsod_lqr_ros.nodes.shared.inbox import Handler, Inbox
from tsod_lqr_ros.nodes.shared.messages import Topic
from tsod_lqr_ros.nodes.shared.readers import TopicReader, readers_of
from tsod_lqr_ros.recordings.fields import ForeignMessageError

_SHARED_TOPIC_DEPTH = 50


class Topics(NamedTuple):
    """`observed` carries another controller's commands."""

    states: list[Topic]
    commands: list[Topic]
    observed: list[Topic]
    efforts: list[Topic]
    scaling: list[Topic]


class Feeds:
    """The subscriptions to states, to other controllers' commands and to /clock, and the time that they give."""

    def __init__(self, node: Node, cycle: ControlCycle, topics: Topics, clock: Clock) -> None:
        states = topics.states
        self.clock = clock
        self.inbox = Inbox(node, clock)
        self._cycle = cycle
        self._sim_time = cycle.timing.sim_time
        self._sim_nanoseconds = 0
        self.has_clock = not self._sim_time
        self._newest: dict[str, tuple[str, Any]] = {}
        self._shared: set[str] = set()
        self._also_for: dict[str, list[Handler]] = {topic.channel: [] for topic in states}
        by_state = cycle.timing.trigger == "state"
        self._lead = states[0] if by_state else None
        if self._sim_time:
            self.inbox.subscribe(ClockMessage, "/clock", self._on_clock, wakes=not by_state)
        self.others = Overhearing(cycle.observed, topics.commands, topics.observed, cycle.timing.period)
        self.overheard = Inbox(node, clock)
        if cycle.shadow:
            self._hear_commands(self.inbox)
        for reader in readers_of(states, cycle.timing.period):
            self._subscribe(reader, 1)

    def listen(self, topic: Topic, handler: Handler, latched: bool = False) -> None:
        """Before each tick. On a topic of the state, it gets the very messages that the state is read from."""
        if topic.channel in self._also_for:
            self._also_for[topic.channel].append(handler)
        else:
            self.inbox.subscribe(topic.kind, topic.name, handler, key=f"listener {id(handler)}", latched=latched)

    def _hear_commands(self, inbox: Inbox) -> None:
        for key, topic, take in self.others.listeners():
            # Under simulation time, a message can be timed only at the moment that it arrives.
            inbox.subscribe(
                topic.kind, topic.name, partial(self._timed, take), depth=100, wakes=self._sim_time, key=key
            )

    def _timed(self, take: Callable[[Any, float], None], message: Any, age: float) -> None:
        take(message, self.now(age).clock)

    def overhear(self, hands_over: bool) -> None:
        """Follow whoever commands now, so that our commands can start from there."""
        if (hands_over or self._cycle.envelope.rate_limited) and not self._cycle.shadow:
            self._hear_commands(self.overheard)

    def _subscribe(self, reader: TopicReader, depth: int) -> None:
        topic, handler = reader.topic, partial(self._on_state, reader)
        self.inbox.subscribe(topic.kind, topic.name, handler, depth=depth, wakes=topic is self._lead, key=topic.channel)

    def now(self, age: float = 0.0) -> Moment:
        steady = self.clock.steady() - age
        return Moment(self._sim_nanoseconds * 1e-9 if self._sim_time else steady, steady)

    def nanoseconds(self) -> int:
        """ROS time."""
        return self._sim_nanoseconds if self._sim_time else self.clock.wall_nanoseconds()

    def on_our_clock(self, stamp: float, now: float) -> float:
        """A message's stamp, where 0 means `now`."""
        return stamp - self._ros_ahead() if stamp else now

    def _ros_ahead(self) -> float:
        return 0.0 if self._sim_time else self.clock.wall_nanoseconds() * 1e-9 - self.clock.steady()

    def _on_clock(self, message: Any, _: float) -> None:
        self._sim_nanoseconds = message.clock.sec * 10**9 + message.clock.nanosec
        self.has_clock = True

    def _on_state(self, reader: TopicReader, message: Any, age: float) -> None:
        if not self.has_clock:
            return  # timed at zero, it would look stale as soon as the clock came
        channel, arrived = reader.topic.channel, self.now(age)
        try:
            values, stamp = reader.read(message, arrived.clock)
        except ForeignMessageError as error:
            if channel not in self._newest:
                self._cycle.state.reject(channel, str(error))
            if channel not in self._shared:  # another driver's messages must not crowd ours out
                self._shared.add(channel)
                self._subscribe(reader, _SHARED_TOPIC_DEPTH)
        except TsodError as error:
            self._cycle.state.reject(channel, str(error))
        else:
            self._newest[channel] = reader.topic.name, message
            if values is not None:
                behind_us = arrived.clock + self._ros_ahead() - stamp
                self._cycle.state.receive(channel, values, stamp or None, arrived, behind_us)
            for handler in self._also_for[channel]:
                handler(message, age)

    def last_messages(self) -> Iterator[tuple[str, bytes]]:
        for name, message in self._newest.values():
            yield name, serialize_message(message)
