"""~/follow_joint_trajectory. A thread answers the requests and reads the goals, so that a long one delays no tick.

The loop takes the goals up, judges them and publishes their feedback. The thread sleeps meanwhile.
"""

import os
import threading
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

import rclpy
from control_msgs.action import FollowJointTrajectory
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.task import Future

from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.errand import PRE_EMPTED, Code, Errand, Outcome, Tolerances, why_not_follow
from tsod_lqr_ros.control.motion.requests import JointsError, PastError
from tsod_lqr_ros.control.status import Mode
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.nodes.controller.feeds import Feeds
from tsod_lqr_ros.nodes.controller.goals import FeedbackWriter, GoalReader, Order
from tsod_lqr_ros.text import printable

_CODES = {JointsError: Code.INVALID_JOINTS, PastError: Code.OLD_HEADER_TIMESTAMP}
_CANCELLED = Outcome(Code.SUCCESSFUL, "It was cancelled.")
_LAST_WORDS = 0.2  # seconds in which a result reaches its client before the server goes
_RESULTS_KEPT = 60  # seconds


@dataclass
class _Goal:
    handle: Any
    order: Order
    outcome: Any  # a future
    errand: Errand | None = None


def _refusal(error: TsodError) -> Outcome:
    return Outcome(_CODES.get(type(error), Code.INVALID_GOAL), str(error))


class TrajectoryAction:
    def __init__(self, node: Node, cycle: ControlCycle, feeds: Feeds, tolerances: Tolerances) -> None:
        self._cycle, self._feeds, self._logger = cycle, feeds, node.get_logger()
        self._reader = GoalReader(cycle, tolerances, self._warn)
        self._writer = FeedbackWriter(cycle, FollowJointTrajectory.Feedback())
        self._arrived: deque[_Goal] = deque()
        self._running: _Goal | None = None
        self._ended_at, self._closing = -_LAST_WORDS, False
        # An executor serves whole nodes, so the thread has a hidden one of its own.
        self._node = rclpy.create_node(
            f"_{node.get_name()}_action_{os.getpid()}",
            namespace=node.get_namespace(),
            use_global_arguments=False,
            enable_rosout=False,
            start_parameter_services=False,
        )
        self._server = ActionServer(
            self._node,
            FollowJointTrajectory,
            node.resolve_topic_name("~/follow_joint_trajectory"),
            self._execute,
            goal_callback=self._admit,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
            result_timeout=_RESULTS_KEPT,
        )
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._node)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _warn(self, text: str) -> None:
        self._logger.warning(printable(text))

    def _serve(self) -> None:
        while not self._closing:
            try:
                self._executor.spin_once()
            except Exception as error:  # before Kilted, from an answer to a client that has gone
                self._warn(f"A request to the action failed: {error!r}")
                time.sleep(_LAST_WORDS)

    def _admit(self, _: Any) -> Any:
        if reason := why_not_follow(self._cycle):
            self._warn(f"Goal rejected. {reason}")
        return GoalResponse.REJECT if reason else GoalResponse.ACCEPT

    async def _execute(self, handle: Any) -> Any:
        """A bad goal is accepted and then aborted, since a rejection cannot tell its client the cause."""
        try:
            self._arrived.append(
                goal := _Goal(handle, self._reader.read(handle.request), Future(executor=self._executor))
            )
        except TsodError as error:
            outcome = _refusal(error)
        else:
            outcome = await goal.outcome
        if handle.is_cancel_requested:
            handle.canceled()
        elif outcome.code:
            self._warn(f"Goal aborted. {outcome.text}")
            handle.abort()
        else:
            handle.succeed()
        return FollowJointTrajectory.Result(error_code=int(outcome.code), error_string=printable(outcome.text))

    def _end(self, goal: _Goal, outcome: Outcome) -> None:
        self._ended_at = time.monotonic()
        goal.outcome.set_result(outcome)
        self._executor.wake()

    def review(self) -> None:
        """Judge the goal that runs, and take up those that have come."""
        if (goal := self._running) is not None and goal.errand is not None:
            now = self._feeds.now().clock
            if cancelled := goal.handle.is_cancel_requested:
                goal.errand.give_up(now)
            if outcome := _CANCELLED if cancelled else goal.errand.review(now):
                self._running = None
                self._end(goal, outcome)
        while self._arrived and self._cycle.status.mode is not Mode.PAUSED:
            self._take_up(self._arrived.popleft())

    def _take_up(self, goal: _Goal) -> None:
        (path, tolerances, stamp), now = goal.order, self._feeds.now().clock
        if goal.handle.is_cancel_requested:
            self._end(goal, _CANCELLED)
            return
        try:
            if reason := why_not_follow(self._cycle, new=True):
                raise TsodError(reason)
            goal.errand = Errand(self._cycle, path, tolerances, self._feeds.on_our_clock(stamp, now), now)
        except TsodError as error:
            self._end(goal, _refusal(error))
            return
        if self._running is not None:
            self._end(self._running, PRE_EMPTED)
        self._running = goal

    def publish_feedback(self) -> None:
        if (goal := self._running) is not None and goal.errand is not None:
            goal.handle.publish_feedback(self._writer.write(goal.errand, self._feeds.nanoseconds()))

    def close(self) -> None:
        self.review()
        time.sleep(max(self._ended_at + _LAST_WORDS - time.monotonic(), 0.0))
        self._closing = True
        self._executor.create_task(lambda: None)  # a mere wake-up would not end its wait
        self._thread.join()
        self._executor.shutdown()
        self._server.destroy()
        self._node.destroy_node()
