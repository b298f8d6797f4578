"""tsod_controller: the lifecycle node around the control cycle."""

import sys
import traceback
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from std_srvs.srv import Trigger

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.nodes.controller.feeds import Topics
from tsod_lqr_ros.nodes.controller.loop import Loop
from tsod_lqr_ros.nodes.shared import process
from tsod_lqr_ros.nodes.shared.clock import MACHINE_CLOCK, Clock
from tsod_lqr_ros.nodes.shared.diagnostics import ERROR, Diagnostics
from tsod_lqr_ros.nodes.shared.messages import MessageBuilder, NotInstalledError, Topic, topics_of
from tsod_lqr_ros.nodes.shared.stopping import StopRequest
from tsod_lqr_ros.settings.controller import cycle_of, describe_source, exploration_of, prior_of
from tsod_lqr_ros.settings.declaration import convert, declared
from tsod_lqr_ros.settings.parameters import ControllerParameters
from tsod_lqr_ros.settings.topics import observed_signals
from tsod_lqr_ros.text import printable

_IDLE_WAIT = 0.05
_IDLE_REPORT = 0.5


class Controller(LifecycleNode):
    """Makes a `Loop` when it is configured, and turns it while it is active. `options` are those of any rclpy node."""

    def __init__(self, clock: Clock = MACHINE_CLOCK, **options: Any) -> None:
        super().__init__("tsod_controller", **options)
        self._loop_clock = clock
        self._reported = 0.0
        process.declare(self, ControllerParameters)
        self._spinner = SingleThreadedExecutor()
        self._spinner.add_node(self)
        self._diagnostics = Diagnostics(self)
        self._loop: Loop | None = None
        self._configured = ControllerParameters()
        self._failure = ""
        self.add_on_set_parameters_callback(self._on_set_parameters)
        self._offer("reset", Loop.reset)
        self._offer("freeze_learning", lambda loop: loop.cycle.set_learning(False))
        self._offer("resume_learning", lambda loop: loop.cycle.set_learning(True))

    def on_configure(self, state: Any) -> Any:
        return self._attempt(self._configure)

    def on_activate(self, state: Any) -> Any:
        return self._attempt(self._configured_loop().start)

    def on_deactivate(self, state: Any) -> Any:
        self._configured_loop().stop("deactivated")
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: Any) -> Any:
        self._release("shut down")
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_cleanup

    def _attempt(self, step: Callable[[], None]) -> Any:
        try:
            step()
        except Exception as error:  # rclpy would swallow it without a word
            expected = isinstance(error, process.INPUT_ERRORS)
            self._failure = printable(str(error) if expected else traceback.format_exc())
            self._diagnostics.log(ERROR, self._failure)
            self._diagnostics.publish(ERROR, self._failure)
            return TransitionCallbackReturn.FAILURE
        self._failure = ""
        return TransitionCallbackReturn.SUCCESS

    def _configure(self) -> None:
        p = process.parameters_of(self, ControllerParameters)
        states, commands = topics_of("state", p.state, p.types, p.angles), topics_of("command", p.command, p.types)
        for name, signals in (("observed_command", p.observed_command), ("measured_effort", p.measured_effort)):
            if signals and len(signals) != len(p.command):
                raise TsodError(f"{name} has {len(signals)} entries, but command has {len(p.command)}.")
        efforts = topics_of("measured_effort", p.measured_effort, p.types) if p.measured_effort else []
        scaling = topics_of("speed_scaling", [p.speed_scaling], p.types) if p.speed_scaling else []
        if len(scaling) > 1:
            raise TsodError("speed_scaling must come from one topic.")
        if scaling and not p.smooth_reference:
            raise TsodError("speed_scaling needs smooth_reference.")
        topics = Topics(states, commands, self._observed_topics(p), efforts, scaling)
        field_types: dict[str, str] = {}
        for topic in (*topics.observed, *efforts, *scaling, *states, *commands):
            process.check_topic(self, topic.name)
            sent = topic in commands and not p.shadow
            field_types |= MessageBuilder(topic, partial_arrays=not sent, sent=sent).field_types
        if p.shadow and p.record:
            raise TsodError("record needs a controller that commands. In shadow mode, use ros2 bag record.")
        prior = prior_of(p)
        sim_time = bool(self.get_parameter("use_sim_time").value)
        cycle = cycle_of(p, prior, {topic.channel: topic.places for topic in states}, sim_time, field_types)
        self._loop = Loop(self, p, cycle, topics, self._diagnostics, self._serve, self._loop_clock)
        self._configured = p
        if self._loop_clock.real_time:
            cycle.learner.run_beside_a_clock()
        for warning in prior.warnings:
            self.get_logger().warning(printable(warning))
        for source in prior.sources:
            self.get_logger().info(f"Offline source: {describe_source(source, p)}")

    def _observed_topics(self, p: ControllerParameters) -> list[Topic]:
        if not p.observed_command or not (p.shadow or p.hand_over):
            return []
        try:
            return topics_of("observed_command", *observed_signals(p))
        except NotInstalledError as error:  # generated files name a type of control_msgs, which a robot need not have
            self.get_logger().warning(printable(f"observed_command is not read. {error}"))
            return []

    def _configured_loop(self) -> Loop:
        if self._loop is None:
            raise TsodError("The controller is not configured.")
        return self._loop

    def _release(self, cause: str) -> None:
        loop, self._loop = self._loop, None
        if loop is not None:
            if loop.cycle.active:
                loop.stop(cause)
            loop.close()
            loop.cycle.learner.close()

    def _offer(self, name: str, act: Callable[[Loop], None]) -> None:
        def answer(_: Any, response: Any) -> Any:
            try:
                act(self._configured_loop())
                response.success = True
            except TsodError as error:
                response.message = str(error)
            return response

        self.create_service(Trigger, f"~/{name}", answer)

    def _on_set_parameters(self, changes: list[Any]) -> Any:
        entries = declared(ControllerParameters)
        try:
            if self._loop is not None:
                changes = process.real_changes(self, ControllerParameters, changes)
            values: dict[str, Any] = {
                change.name: entry.default if change.value is None else convert(entry, change.value)
                for change in changes
                if (entry := entries.get(change.name)) is not None
            }
            if self._loop is not None:
                for change in changes:
                    if change.name not in entries or not entries[change.name].metadata["live"]:
                        raise TsodError(f"{change.name} can change only while the controller is unconfigured.")
                updated = replace(self._configured, **values)
                if "q" in values or "r" in values:
                    self._loop.cycle.set_cost(updated.q or 1.0, updated.r or 1.0)
                self._loop.cycle.learner.set_exploration(exploration_of(updated))
                self._configured = updated
        except TsodError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _serve(self, timeout: float = 0.0) -> None:
        try:
            self._spinner.spin_once(timeout)
        except rclpy_implementation.RCLError as error:  # before Kilted, from a lifecycle request out of turn
            self.get_logger().warning(f"Request refused: {error}")

    def _flag(self, name: str) -> bool:
        return bool(convert(declared(ControllerParameters)[name], self.get_parameter(name).value))

    def _suspend(self, stop: StopRequest) -> None:
        """Ctrl-Z: let go of the robot first, and take it again on `fg`."""
        loop = self._loop if self._loop is not None and self._loop.cycle.active else None
        if loop is not None:
            loop.stop("SIGTSTP")
        stop.freeze()
        if loop is not None and not stop.cause:
            loop.start()

    def run(self, stop: StopRequest) -> int:
        cause = "an exception"
        try:
            stop.follows_parent &= self._flag("stop_with_parent")
            if self._flag("autostart"):
                for transition in (self.trigger_configure, self.trigger_activate):
                    if not stop.cause and transition() != TransitionCallbackReturn.SUCCESS:
                        return 1
            while not stop.cause:
                if stop.suspended:
                    self._suspend(stop)
                else:
                    self.turn()
            cause = stop.cause
            return 0
        except Exception as error:
            cause = f"an exception: {error!r}"
            raise
        finally:
            self._release(cause)

    def turn(self) -> None:
        """One wait, and the work that is due after it."""
        if self._loop is not None and self._loop.cycle.active:
            self._loop.turn()
            return
        self._loop_clock.wait(_IDLE_WAIT, self._serve)
        if (now := self._loop_clock.steady()) - self._reported > _IDLE_REPORT:
            self._reported = now
            self._report_idle()

    def _report_idle(self) -> None:
        if self._failure:
            self._diagnostics.publish(ERROR, self._failure)
        elif self._loop is not None and not self._loop.cycle.active:
            self._loop.idle()


def _run(stop: StopRequest) -> int:
    stop.defer_ctrl_z()
    return Controller().run(stop)


def main() -> int:
    # A writer thread must hand the interpreter back well within a period.
    sys.setswitchinterval(1e-4)
    return process.run("tsod_controller", _run)
