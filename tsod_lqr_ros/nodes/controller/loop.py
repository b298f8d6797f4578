"""The configured controller: one thread that waits, commands, learns, and does chores in what is left."""

import gc
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING

from rclpy.node import Node

from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.errand import Tolerances
from tsod_lqr_ros.control.timing import Moment
from tsod_lqr_ros.learning.account import FIT_DIED, FIT_HUNG
from tsod_lqr_ros.nodes.controller.chores import Chores
from tsod_lqr_ros.nodes.controller.driver import MeasuredEfforts, SpeedScaling
from tsod_lqr_ros.nodes.controller.feeds import Feeds, Topics
from tsod_lqr_ros.nodes.controller.hand_over import HandOver, Stage
from tsod_lqr_ros.nodes.controller.persistence import Checkpointer, RunRecorder
from tsod_lqr_ros.nodes.controller.references import References, reference_readers
from tsod_lqr_ros.nodes.controller.telemetry import Telemetry
from tsod_lqr_ros.nodes.shared import realtime
from tsod_lqr_ros.nodes.shared.clock import Clock
from tsod_lqr_ros.nodes.shared.diagnostics import Diagnostics
from tsod_lqr_ros.nodes.shared.heartbeat import BEATS_PER_TIMEOUT, Heartbeat, Link, watchdog_timeout
from tsod_lqr_ros.nodes.shared.manager import Manager
from tsod_lqr_ros.nodes.shared.outbox import Outbox
from tsod_lqr_ros.settings.motion import tolerances_of
from tsod_lqr_ros.settings.parameters import ControllerParameters

if TYPE_CHECKING:
    from tsod_lqr_ros.nodes.controller.action import TrajectoryAction
    from tsod_lqr_ros.nodes.controller.controller_state import ControllerState

_LONGEST_WAIT = 0.02  # seconds; also bounds how long a signal goes unnoticed
_BEFORE_COMMAND = 0.25  # of a period, for learning while the first transitions come in
_AFTER_COMMAND = 0.6  # of a period, for learning and chores
_WHILE_SWITCHING = 0.001  # seconds between commands
_FEEDBACK_EVERY = 0.05  # seconds, as joint_trajectory_controller has it
_TWO_CLOCKS = "more than one node publishes /clock: end the simulator or the player that was left running"


class Loop:
    """Connects a control cycle with its topics. Between `start` and `stop`, call `turn` again and again."""

    def __init__(
        self,
        node: Node,
        parameters: ControllerParameters,
        cycle: ControlCycle,
        topics: Topics,
        diagnostics: Diagnostics,
        serve: Callable[[], None],
        clock: Clock,
    ) -> None:
        """`serve` answers one service call, if any waits."""
        self.cycle = cycle
        self._node = node
        self._parameters = parameters
        self._clock = clock
        self._types = {topic.name: topic.type_name for topic in (*topics.states, *topics.commands)}
        readers = reference_readers(parameters)
        self._checkpointer = None
        if parameters.checkpoint:
            self._checkpointer = Checkpointer(parameters.checkpoint, cycle, list(parameters.command))
            node.get_logger().info(f"{'Resumed' if self._checkpointer.resumed else 'Starting'} {parameters.checkpoint}")
        self._recorder: RunRecorder | None = None
        tolerances = tolerances_of(parameters, cycle) if cycle.follows_joints else None
        self._hand_over = None
        if parameters.hand_over and not cycle.shadow:
            self._hand_over = HandOver(node, Manager(node, parameters, topics.commands), cycle)
        is_arm = bool(parameters.dynamics)
        self._feeds = Feeds(node, cycle, topics, clock)
        self._references = References(node, cycle, self._feeds, readers, is_arm)
        self._outbox = None if cycle.shadow else Outbox(node, topics.commands)
        self._link = Link.of(node, topics.commands)
        self._heartbeat = None if cycle.shadow else Heartbeat(node, self._link, parameters, cycle, clock)
        self._beat_every = watchdog_timeout(parameters) / BEATS_PER_TIMEOUT
        self._telemetry = Telemetry(node, cycle, diagnostics, clock, is_arm)
        self._telemetry.troubles = self._troubles
        self._telemetry.why_unobserved = self._feeds.others.why_unknown
        self._blocked = ""
        self._deadline = 0.0
        self._ticked = 0.0
        self._chores = chores = Chores()
        chores.add(serve, 0.05)
        chores.add(self._references.inbox.deliver, 0.1)  # while there are no ticks
        chores.add(self._telemetry.close_window, 0.5)
        chores.add(gc.collect, 1.0)
        for publish in self._telemetry.topics:
            chores.add(publish, 1 / parameters.telemetry_rate)
        if self._checkpointer is not None:
            chores.add(self._checkpointer.save, parameters.checkpoint_period)
        self._scaling: SpeedScaling | None = None
        self._hear_driver(topics)
        self._action: TrajectoryAction | None = None
        self._controller_state: ControllerState | None = None
        if tolerances is not None:
            self._offer_joints(tolerances)

    def _hear_driver(self, topics: Topics) -> None:
        kind, period = self.cycle.kind, self.cycle.timing.period
        if topics.efforts:
            self._telemetry.reports.append(MeasuredEfforts(self._feeds, kind, topics.efforts, period).report)
        if topics.scaling:
            assert kind.reference is not None
            self._scaling = SpeedScaling(self._node, self._feeds, kind.reference, topics.scaling[0], period)
            self._telemetry.reports.append(self._scaling.report)
            self._chores.add(self._scaling.ask_for_the_latched, 0.2)

    def _offer_joints(self, tolerances: Tolerances) -> None:
        """As joint_trajectory_controller does."""
        try:
            import_module("control_msgs.action")
        except ImportError:
            self._node.get_logger().info(
                "~/follow_joint_trajectory is off, since control_msgs is not installed. So is ~/controller_state."
            )
            return
        from tsod_lqr_ros.nodes.controller.action import TrajectoryAction
        from tsod_lqr_ros.nodes.controller.controller_state import ControllerState

        self._controller_state = ControllerState(self._node, self.cycle, self._parameters.command_interface)
        self._action = TrajectoryAction(self._node, self.cycle, self._feeds, tolerances)
        self._chores.add(self._action.publish_feedback, _FEEDBACK_EVERY)

    def start(self) -> None:
        if self._parameters.record:
            self._recorder = RunRecorder(self._parameters.record, self._types, self._parameters.storage)
        self._ask_for_the_processor()
        # What exists now is never scanned again, and the rest only as a chore.
        gc.freeze()
        gc.disable()
        now = self._feeds.now()
        self._chores.start(now.steady)
        self._blocked = self._why_not_start()
        self._await_control()
        self._feeds.inbox.deliver()  # what came before the activation is dropped by it
        self._references.inbox.deliver()
        self.cycle.activate(now)

    def _await_control(self) -> None:
        self._feeds.overhear(self._hand_over is not None)
        if self._hand_over is not None:
            self._hand_over.begin()

    def reset(self) -> None:
        self.cycle.reset()
        if self.cycle.active and self._hand_over is not None and self._hand_over.stage is Stage.GIVEN:
            self._await_control()

    def _ask_for_the_processor(self) -> None:
        p, warn = self._parameters, self._warn
        realtime.wake_promptly()
        if p.lock_memory:
            realtime.lock_memory(warn)
        if p.cpu_affinity:
            realtime.pin(p.cpu_affinity, warn)
        if p.thread_priority:
            realtime.drop_priority_if_busy_for(watchdog_timeout(p) / 2, warn)
            realtime.raise_priority(p.thread_priority, warn)

    def _warn(self, text: str) -> None:
        self._node.get_logger().warning(text)

    def _why_not_start(self) -> str:
        """Learning from commands that nobody receives would teach that they have no effect."""
        if not self._feeds.has_clock:
            return "use_sim_time is set, and no /clock has come yet"
        if self._has_two_clocks():
            return _TWO_CLOCKS
        topic = self._outbox and self._outbox.unheard(besides=self._link.heartbeat)
        return f"nothing subscribes to {topic} yet" if topic else ""

    def _troubles(self) -> list[str]:
        errors = [worker.error for worker in (self._checkpointer, self._recorder) if worker and worker.error]
        errors += [self._hand_over.trouble] if self._hand_over is not None and self._hand_over.trouble else []
        errors += [self._scaling.trouble] if self._scaling is not None and self._scaling.trouble else []
        if (reason := self.cycle.learner.held_back()) in (FIT_HUNG, FIT_DIED):
            errors.append(reason)
        return errors + [_TWO_CLOCKS] * (self.cycle.in_charge and self._has_two_clocks())

    def _has_two_clocks(self) -> bool:
        return self.cycle.timing.sim_time and self._node.count_publishers("/clock") > 1

    def _has_time(self) -> bool:
        return self._clock.steady() < self._deadline

    def turn(self) -> None:
        cycle, feeds, period = self.cycle, self._feeds, self.cycle.timing.period
        longest = _WHILE_SWITCHING if self._is_switching() else _LONGEST_WAIT
        feeds.inbox.wait(min(cycle.wait(feeds.now()), longest, self._beat_every))
        feeds.inbox.deliver()
        ticks = cycle.schedule.ticks
        now = self._command()
        self._telemetry.report_change()
        ticked = cycle.schedule.ticks != ticks
        if self._action is not None and (ticked or not cycle.commands):
            self._action.review()
        if ticked:
            self._ticked = now.steady
            self._deadline = now.steady + min(_AFTER_COMMAND * period, self._beat_every)
            if self._recorder is not None and self._outbox is not None:
                self._recorder.add((*feeds.last_messages(), *self._outbox.messages.serialised()), feeds.nanoseconds())
            self._references.inbox.deliver()
            cycle.learn(self._has_time)
            self._telemetry.note_work(self._clock.steady() - now.steady)
        elif 0.5 * period < now.steady - self._ticked < 2 * period:
            return  # the next tick is near
        if not self._is_switching():
            self._chores.do(self._clock.steady(), self._has_time, lambda: cycle.active)

    def _is_switching(self) -> bool:
        """A forward controller forgets its command as it starts, so that must be sent again and again."""
        return self._hand_over is not None and self._hand_over.stage is Stage.TAKING

    def _command(self) -> Moment:
        """Advances the cycle, and sends what it gives. Returns when that was."""
        cycle, feeds, heartbeat, hand_over = self.cycle, self._feeds, self._heartbeat, self._hand_over
        if starting := not cycle.in_charge:
            feeds.overheard.deliver()
            self._blocked = self._blocked and self._why_not_start()
        now = feeds.now()
        self._deadline = now.steady + _BEFORE_COMMAND * cycle.timing.period
        blocked = self._blocked or (heartbeat.objection(now.steady) if heartbeat else "")
        if starting and hand_over is not None:
            blocked = hand_over.objection(now, blocked, feeds.others.unheard())
        command = cycle.advance(now, blocked)
        if heartbeat is None or self._outbox is None:
            return now
        if command is not None:
            if starting:
                heartbeat.beat()  # the watchdog is on duty before the first command
            self._outbox.publish(command.tolist(), feeds.nanoseconds())
            if starting:
                feeds.overheard.destroy()
        if hand_over is not None and not starting:  # the first tick is slow, and would leave a gap at the switch
            switching = self._is_switching()
            hand_over.follow(now)
            if switching and cycle.in_charge:
                self._outbox.publish(cycle.sent.tolist(), feeds.nanoseconds())
        heartbeat.keep_up(now.steady)
        if command is not None and self._controller_state is not None:
            self._controller_state.publish(feeds.nanoseconds())
        return now

    def idle(self) -> None:
        """While inactive, keep the queues empty and say so now and then."""
        self._feeds.inbox.deliver()
        self._references.inbox.deliver()
        if self._action is not None:
            self._action.review()
        self._telemetry.report()

    def _brake(self, cause: str) -> None:
        end = self._clock.steady() + self.cycle.braking_time
        while self._clock.steady() < end:
            self._brake_once(cause)

    def _hand_back(self, cause: str) -> None:
        if self._hand_over is not None and self._heartbeat is not None:
            self._hand_over.give_back()
            while self._hand_over.stage is Stage.GIVING:
                self._brake_once(cause)
                self._hand_over.follow(self._feeds.now())
            self._heartbeat.beat()  # sends the watchdog off duty, if the robot is handed back

    def _brake_once(self, cause: str) -> None:
        cycle, feeds = self.cycle, self._feeds
        assert self._outbox is not None and self._heartbeat is not None
        feeds.inbox.deliver()
        if (command := cycle.brake(feeds.now(), cause)) is not None:
            self._outbox.publish(command.tolist(), feeds.nanoseconds())
        self._heartbeat.keep_up(self._clock.steady())
        feeds.inbox.wait(min(cycle.wait(feeds.now()), self._beat_every))

    def stop(self, cause: str) -> None:
        for step in (self._brake, self._hand_back):
            with suppress(Exception):  # it may be stopping for this very error, and the safe command must still go out
                step(cause)
        safe = self.cycle.deactivate(cause)
        if safe is not None and self._outbox is not None and self._heartbeat is not None:
            self._outbox.deliver(safe.tolist(), self._feeds.nanoseconds(), meanwhile=self._heartbeat.beat)
        self._feeds.overheard.destroy()
        if self._action is not None:
            self._action.review()
        if self._parameters.thread_priority:
            realtime.drop_priority()
        gc.enable()
        gc.unfreeze()
        self._telemetry.report()
        if self._checkpointer is not None:
            self._checkpointer.save()
        if self._recorder is not None:
            self._recorder.close()
            self._node.get_logger().info(self._recorder.error or f"Recorded {self._recorder.path}")
            self._recorder = None

    def close(self) -> None:
        if self._action is not None:
            self._action.close()
        if self._controller_state is not None:
            self._controller_state.destroy()
        if self._hand_over is not None:
            self._hand_over.destroy()
        if self._checkpointer is not None:
            self._checkpointer.close()
            if self._checkpointer.error:
                self._node.get_logger().warning(self._checkpointer.error)
        self._feeds.inbox.destroy()
        self._references.inbox.destroy()
        self._telemetry.destroy()
        if self._outbox is not None:
            self._outbox.destroy()
        if self._heartbeat is not None:
            self._heartbeat.destroy()
