"""tsod_watchdog: sends the safe command when the controller dies or hangs while in charge."""

import math
import signal
import time
from collections import deque
from functools import partial
from typing import Any

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from std_msgs.msg import Bool, Float64MultiArray

from tsod_lqr_ros.control.safety import BRAKING
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.nodes.shared import process, realtime
from tsod_lqr_ros.nodes.shared.diagnostics import ERROR, OK, WARN, Diagnostics
from tsod_lqr_ros.nodes.shared.heartbeat import BEATS_PER_TIMEOUT, Link, watchdog_timeout
from tsod_lqr_ros.nodes.shared.inbox import Inbox
from tsod_lqr_ros.nodes.shared.manager import Manager
from tsod_lqr_ros.nodes.shared.messages import topics_of
from tsod_lqr_ros.nodes.shared.outbox import Outbox
from tsod_lqr_ros.nodes.shared.stopping import StopRequest
from tsod_lqr_ros.nodes.watchdog.delivery import Delivery
from tsod_lqr_ros.nodes.watchdog.hand_back import HandBack
from tsod_lqr_ros.nodes.watchdog.pilot import Pilot
from tsod_lqr_ros.recordings.fields import FieldReader
from tsod_lqr_ros.settings.controller import envelope_of
from tsod_lqr_ros.settings.parameters import ControllerParameters
from tsod_lqr_ros.text import printable

_INSISTS_FOR = 1.0  # seconds, come what may. After that it yields to another controller, or to its own end.
_TRIES_FOR = 4.0  # seconds after its own signal, while the robot is out of reach. Discovery can take three.
_LONGEST_WAIT = 0.05
_ECHOES = 200
_REPORT_EVERY = 0.5
_LINGERS_FOR = 2.0  # seconds after its own signal, while the controller is still in charge


class Watchdog:
    def __init__(self, node: Node, stop: StopRequest) -> None:
        process.declare(node, ControllerParameters)
        parameters = process.parameters_of(node, ControllerParameters)
        process.refuse_changes(node, ControllerParameters)
        stop.follows_parent &= parameters.stop_with_parent
        self._topics = topics_of("command", parameters.command, parameters.types)
        self._node, self._stop, self._timeout = node, stop, watchdog_timeout(parameters)
        self._wait = min(parameters.period, self._timeout / BEATS_PER_TIMEOUT, _LONGEST_WAIT)
        self._envelope = envelope_of(parameters)
        self._safe: list[float] | None = None if parameters.safe_hold else self._envelope.safe_command.tolist()
        self._size, self._link = len(parameters.command), Link.of(node, self._topics)
        self._outbox, self._diagnostics = Outbox(node, self._topics), Diagnostics(node)
        self._inbox, self._rivals = Inbox(node), Inbox(node)
        self._inbox.subscribe(Float64MultiArray, self._link.safe_command, self._adopt)
        self._inbox.subscribe(Bool, self._link.heartbeat, self._hear, wakes=True)
        self._pilot = None if parameters.safe_action == "constant" else Pilot(node, parameters, self._link.safe_law)
        self._manager = Manager(node, parameters, self._topics) if parameters.hand_over else None
        self._hand_back: HandBack | None = None
        self._readers = [FieldReader(topic.signals) for topic in self._topics]
        self._sent: deque[list[list[float]]] = deque(maxlen=_ECHOES)
        self._answers = node.create_publisher(Bool, self._link.answer, 1)
        self._deadline = math.inf  # finite while the controller is in charge
        self._tripped_at: float | None = None
        realtime.wake_promptly()
        if parameters.lock_memory:
            realtime.lock_memory(node.get_logger().warning)
        if parameters.thread_priority:
            realtime.raise_priority(parameters.thread_priority + 1, node.get_logger().warning)
        self._has_way_out = self._hears_rivals = self._yielded = False
        self._obstacle = ""  # between this node and the robot, when it last looked
        self._delivery = Delivery(self._outbox, self._link.heartbeat)

    def _adopt(self, message: Any, _: float) -> None:
        """The controller's safe command wins over this node's own, so that the two cannot differ."""
        if len(message.data) == self._size and np.isfinite(message.data).all():
            self._safe = np.clip(message.data, self._envelope.command_min, self._envelope.command_max).tolist()

    def _hear(self, heartbeat: Any, _: float) -> None:
        self._deadline = time.monotonic() + self._timeout if heartbeat.data else math.inf
        if self._tripped_at is not None:
            self._rivals.destroy()
            if self._pilot is not None:
                self._pilot.stand_down()
            self._tripped_at = self._hand_back = None
            self._hears_rivals = self._yielded = False
        if not self._has_way_out:
            self._look_for_way_out()
        if self._has_way_out and not self._stop.cause:
            self._answers.publish(Bool(data=True))

    def _look_for_way_out(self) -> None:
        self._obstacle = ""
        if topic := self._outbox.unheard(besides=self._link.heartbeat):
            self._obstacle = f"it has found no subscriber to {topic}"
        elif self._manager is not None and not self._manager.is_there():
            self._obstacle = f"it has not found {printable(self._manager.name)}"
        self._has_way_out |= not self._obstacle

    def _trip(self, now: float) -> None:
        self._deadline = math.inf
        self._tripped_at = now
        self._delivery = Delivery(self._outbox, self._link.heartbeat)
        self._hand_back = None if self._manager is None else HandBack(self._manager)

    def _follow_hand_back(self, since: float) -> None:
        """Until the switch is made, the safe command goes on."""
        if self._hand_back is not None and not self._yielded:
            brakes = self._pilot is not None and self._pilot.flight is not None
            self._hand_back.follow(braked=since >= BRAKING * brakes)
            self._yielded = self._hand_back.done

    def _insist(self, since: float) -> None:
        if since > _INSISTS_FOR and not self._hears_rivals:
            self._hears_rivals = True
            for index, topic in enumerate(self._topics):
                self._rivals.subscribe(topic.kind, topic.name, partial(self._compare, index), depth=100)
        self._rivals.deliver()
        command = None if self._pilot is None else self._pilot.command(time.monotonic())
        self._send(self._safe if command is None else command.tolist())

    def _send(self, command: list[float] | None) -> None:
        if command is not None and not self._yielded:
            self._delivery.publish(command, self._node.get_clock().now().nanoseconds)
            builders = zip(self._readers, self._outbox.messages.builders, strict=True)
            self._sent.append([reader.read(builder.message) for reader, builder in builders])

    def _compare(self, index: int, heard: Any, _: float) -> None:
        """It hears its own commands too."""
        try:
            values, ours = self._readers[index].read(heard), [sent[index] for sent in self._sent]
            self._yielded |= not (ours and np.isclose(values, ours, rtol=1e-6, atol=0).all(axis=1).any())
        except TsodError:
            self._yielded = True

    def _is_needed(self, now: float, stopped_at: float) -> bool:
        """Ctrl-C reaches both processes, and a hung controller will not act on it."""
        if self._tripped_at is not None:
            if now - self._tripped_at < _INSISTS_FOR:
                return True
            unfinished = self._hand_back is not None or now - self._delivery.reached_at < _INSISTS_FOR
            return unfinished and not self._yielded and now - max(stopped_at, self._tripped_at) < _TRIES_FOR
        return self._deadline < math.inf and now - stopped_at < self._timeout + _LINGERS_FOR

    def run(self) -> int:
        executor = SingleThreadedExecutor()
        executor.add_node(self._node)
        reported, said, stopped_at = -math.inf, "", math.inf
        while True:
            self._inbox.wait(min(self._deadline - time.monotonic(), self._wait))
            now = time.monotonic()  # before the take, or a stall after it would pass for the controller's silence
            self._inbox.deliver()
            if now >= self._deadline:
                self._trip(now)
            if self._tripped_at is not None:
                self._insist(now - self._tripped_at)
                self._follow_hand_back(now - self._tripped_at)
            elif self._deadline < math.inf and now - reported > _REPORT_EVERY:
                self._look_for_way_out()
            level, message = self._status()
            if message != said:
                self._diagnostics.log(level, message)
            if message != said or now - reported > _REPORT_EVERY:
                self._diagnostics.publish(level, message)
                reported, said = now, message
            if self._stop.cause and not self._is_needed(now, stopped_at := min(stopped_at, now)):
                break
            executor.spin_once(0)
        if self._tripped_at is not None:
            if self._pilot is not None and self._pilot.flight is not None:
                self._send(self._pilot.flight.parting.tolist())
            self._outbox.wait_until_delivered()
        return 0

    def _status(self) -> tuple[Any, str]:
        if self._tripped_at is None:
            if self._deadline == math.inf:
                return OK, "no controller is in charge"
            return (WARN, f"cannot guard the robot: {self._obstacle}") if self._obstacle else (OK, "watching")
        done = "it never said where to hold the robot" if self._safe is None else self._delivery.account
        outcome = ", until another controller took over" if self._yielded else ""
        if self._hand_back is not None and (self._hand_back.done or not self._yielded):
            outcome = self._hand_back.outcome
        return ERROR, f"the controller was silent for {self._timeout:g} s: {done}{outcome}"


def main() -> int:
    signal.signal(signal.SIGTSTP, signal.SIG_IGN)  # Ctrl-Z reaches the whole group, and someone must stay awake
    return process.run("tsod_watchdog", lambda stop: Watchdog(rclpy.create_node("tsod_watchdog"), stop).run())
