"""The real controller node in the test's own thread, on a clock that the test owns. Nothing waits.

Its messages go through rclpy and the middleware, which hands them over at once within a process.
"""

import gc
import time
from contextlib import suppress

from rclpy.executors import TimeoutException
from rclpy.lifecycle import TransitionCallbackReturn

from tsod_lqr_ros.nodes.controller.node import Controller
from tsod_lqr_ros.nodes.shared.clock import Clock
from tsod_lqr_ros.nodes.shared.process import _with_clean_files

_SHORTEST_WAIT = 1e-5  # seconds, so that a loop that never waits still gets on
_WALL_AHEAD = 10**18  # ns. That is long ago, so the middleware's times of arrival give no message an age.


class Lockstep(Clock):
    """Time passes only while the controller waits, and the peer takes its steps meanwhile."""

    real_time = False

    def __init__(self, peer, arguments, folder):
        self._peer = peer
        self._time = max(peer.time_source.steady(), time.monotonic())
        self._next_step = self._time
        self.node = Controller(self, cli_args=_with_clean_files(arguments, "tsod_controller", folder))
        peer.time_source = self
        peer.pass_a_step = self._pass_a_step
        if self.node.get_parameter("autostart").value:
            self.configured = self.node.trigger_configure() == TransitionCallbackReturn.SUCCESS
            if self.configured:
                self.node.trigger_activate()

    def steady(self):
        return self._time

    def wall_nanoseconds(self):
        return _WALL_AHEAD + round(self._time * 1e9)

    def wait(self, seconds, block):
        self._time = min(self._time + max(seconds, _SHORTEST_WAIT), self._next_step)
        if self._time == self._next_step:
            self._next_step += self._peer.STEP
            self._hear()
            self._peer.step()
            self._peer.steps += 1
        block(0.0)

    def _hear(self):
        """The peer takes all that the controller has sent."""
        with suppress(TimeoutException):
            while True:
                callback = self._peer.executor.wait_for_ready_callbacks(timeout_sec=0.0)[0]
                callback()
                callback.result()

    def _pass_a_step(self):
        steps = self._peer.steps
        while self._peer.steps == steps:
            self.node.turn()

    def end(self):
        """The lifecycle services last until they are collected, and a later test would take them for its node's."""
        if self.node is None:
            return
        self.node.trigger_shutdown()
        self.node.destroy_node()
        self.node = None
        gc.collect()
        assert "/tsod_controller/change_state" not in dict(self._peer.node.get_service_names_and_types())
