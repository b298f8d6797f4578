"""The configured controller: one thread that waits, commands, learns, and does chores in what is left."""

import gc
import time
from collections.abc import Callable
from dataclasses import dataclass

from rclpy.node import Node
from std_msgs.msg import Bool

from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.nodes.diagnostics import Diagnostics
from tsod_lqr_ros.nodes.feeds import Feeds
from tsod_lqr_ros.nodes.heartbeat import heartbeat_topic, watchdog_timeout
from tsod_lqr_ros.nodes.messages import Topic
from tsod_lqr_ros.nodes.outbox import Outbox
from tsod_lqr_ros.nodes.persistence import Checkpointer, RunRecorder
from tsod_lqr_ros.nodes.telemetry import Telemetry
from tsod_lqr_ros.settings.parameters import ControllerParameters

_LONGEST_WAIT = 0.02  # seconds; also bounds how long a signal goes unnoticed
_BEFORE_COMMAND = 0.25  # of a period, for learning while the first transitions come in
_AFTER_COMMAND = 0.6  # of a period, for learning and chores
_OVERDUE = 0.05  # seconds after which a chore is done although there is no time for it


@dataclass
class _Chore:
    do: Callable[[], object]
    every: float
    due: float = 0.0


class Loop:
    def __init__(
        self,
        node: Node,
        parameters: ControllerParameters,
        cycle: ControlCycle,
        topics: tuple[list[Topic], list[Topic]],
        diagnostics: Diagnostics,
        serve: Callable[[], None],
    ) -> None:
        """`topics` are the state's and the command's. `serve` answers one service call, if any waits."""
        self.cycle, self._node, self._parameters = cycle, node, parameters
        self._types = {topic.name: topic.type_name for group in topics for topic in group}
        self._checkpointer = None
        if parameters.checkpoint:
            self._checkpointer = Checkpointer(parameters.checkpoint, cycle, list(parameters.command))
            node.get_logger().info(f"{'Resumed' if self._checkpointer.resumed else 'Starting'} {parameters.checkpoint}")
        self._recorder: RunRecorder | None = None
        self._feeds = Feeds(node, cycle, *topics)
        self._outbox = None if cycle.shadow else Outbox(node, topics[1])
        self._heartbeat = None if cycle.shadow else node.create_publisher(Bool, heartbeat_topic(node, topics[1]), 1)
        self._alive, self._beat_every, self._beaten = Bool(data=True), watchdog_timeout(parameters) / 5, 0.0
        self._telemetry = Telemetry(node, cycle, diagnostics)
        self._telemetry.troubles = self._troubles
        self._blocked, self._deadline, self._ticked = "", 0.0, 0.0
        self._chores = [
            _Chore(serve, _LONGEST_WAIT * 0.9),
            _Chore(self._telemetry.close_window, 0.5),
            _Chore(gc.collect, 1.0),
            *(_Chore(publish, 1 / parameters.telemetry_rate) for publish in self._telemetry.topics),
        ]
        if self._checkpointer is not None:
            self._chores.append(_Chore(self._checkpointer.save, parameters.checkpoint_period))

    def start(self) -> None:
        if self._parameters.record:
            self._recorder = RunRecorder(self._parameters.record, self._types)
        # What exists now is never scanned again, and the rest only as a chore.
        gc.freeze()
        gc.disable()
        now = self._feeds.now()
        for chore in self._chores:
            chore.due = now.steady + min(chore.every, 0.1) * (1 + self._chores.index(chore) / len(self._chores))
        self._blocked = self._why_not_start()
        self.cycle.activate(now)

    def _why_not_start(self) -> str:
        """Learning from commands that nobody receives would teach that they have no effect."""
        if not self._feeds.has_clock:
            return "use_sim_time is set, and no /clock has come yet"
        if self._outbox is None or self._heartbeat is None:
            return ""
        if topic := self._outbox.unheard():
            return f"nothing subscribes to {topic} yet"
        unwatched = self._parameters.require_watchdog and not self._heartbeat.get_subscription_count()
        return "no watchdog is listening yet" if unwatched else ""

    def _troubles(self) -> list[str]:
        troubles = [worker.error for worker in (self._checkpointer, self._recorder) if worker and worker.error]
        if self._parameters.require_watchdog and self._heartbeat and not self._heartbeat.get_subscription_count():
            troubles += [] if self._blocked else ["the watchdog is gone"]
        return troubles

    def _has_time(self) -> bool:
        return time.monotonic() < self._deadline

    def turn(self) -> None:
        cycle, feeds, period = self.cycle, self._feeds, self.cycle.timing.period
        feeds.inbox.wait(min(cycle.wait(feeds.now()), _LONGEST_WAIT, self._beat_every * 2))
        feeds.inbox.deliver()
        if self._blocked:
            self._blocked = self._why_not_start()
            self._beat(time.monotonic())
        now, ticks = feeds.now(), cycle.schedule.ticks
        self._deadline = now.steady + _BEFORE_COMMAND * period
        command = cycle.advance(now, self._blocked, self._has_time)
        if command is not None and self._outbox is not None:
            self._outbox.publish(command.tolist(), feeds.nanoseconds())
        self._beat(now.steady)
        self._telemetry.report_change()
        if cycle.schedule.ticks != ticks:
            self._ticked, self._deadline = now.steady, now.steady + min(_AFTER_COMMAND * period, self._beat_every)
            if self._recorder is not None and self._outbox is not None:
                self._recorder.add((*feeds.last_messages(), *self._outbox.last_messages()), feeds.nanoseconds())
            cycle.learn(self._has_time)
            self._telemetry.note_work(time.monotonic() - now.steady)
        elif 0.5 * period < now.steady - self._ticked < 2 * period:
            return  # the next tick is near
        self._do_chores()

    def _beat(self, now: float) -> None:
        if self._heartbeat is not None and now - self._beaten >= self._beat_every:
            self._beaten = now
            self._heartbeat.publish(self._alive)

    def _do_chores(self) -> None:
        now = time.monotonic()
        for chore in self._chores:
            if now >= chore.due and (self._has_time() or now >= chore.due + _OVERDUE):
                chore.due = now + chore.every
                chore.do()
                if not self._has_time() or not self.cycle.active:
                    return

    def idle(self) -> None:
        """While inactive, keep the queues empty and say so now and then."""
        self._feeds.inbox.deliver()
        self._telemetry.report()

    def stop(self, cause: str) -> None:
        safe = self.cycle.deactivate(cause)
        if safe is not None and self._outbox is not None and self._heartbeat is not None:
            self._outbox.deliver(safe.tolist(), self._feeds.nanoseconds(), meanwhile=self._let_go)
        gc.enable()
        gc.unfreeze()
        self._telemetry.report()
        if self._checkpointer is not None:
            self._checkpointer.save()
        if self._recorder is not None:
            self._recorder.close()
            self._node.get_logger().info(self._recorder.error or f"Recorded {self._recorder.path}")
            self._recorder = None

    def _let_go(self) -> None:
        assert self._heartbeat is not None
        self._heartbeat.publish(Bool(data=False))

    def close(self) -> None:
        if self._checkpointer is not None:
            self._checkpointer.close()
            if self._checkpointer.error:
                self._node.get_logger().warning(self._checkpointer.error)
        self._feeds.inbox.destroy()
        self._telemetry.destroy()
        if self._outbox is not None:
            self._outbox.destroy()
            self._node.destroy_publisher(self._heartbeat)
