"""What the controller tells about itself: topics to plot, /diagnostics and the log."""

from array import array
from collections.abc import Callable
from typing import Any

import numpy as np
from rclpy.node import Node
from std_msgs.msg import Float64, Float64MultiArray, MultiArrayDimension

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.status import Mode, Status
from tsod_lqr_ros.nodes.shared.clock import Clock
from tsod_lqr_ros.nodes.shared.diagnostics import ERROR, OK, WARN, Diagnostics
from tsod_lqr_ros.text import printable

_LEVELS = {Mode.WAITING: WARN, Mode.FALLBACK: WARN, Mode.STOPPED: ERROR, Mode.TRIPPED: ERROR}
_REPEAT_AFTER = 1.0  # seconds before the same status is logged again
_NOTABLE_SHARE = 0.05  # of the ticks


def _payload_of(body: Any) -> Array | None:
    """An arm on positions or velocities knows of none until its driver has reported efforts."""
    if body is None:
        return None
    payload = body["payload"]
    return np.array([payload["mass"], payload["mass_std"], *payload["centre"]])


class Telemetry:
    def __init__(self, node: Node, cycle: ControlCycle, diagnostics: Diagnostics, clock: Clock, is_arm: bool) -> None:
        self._clock = clock
        self._node, self._cycle, self._diagnostics = node, cycle, diagnostics
        self._publishers: list[Any] = []
        learner = cycle.learner
        self.topics = [
            self._matrix("gain", learner.m, learner.n, lambda: cycle.gain),
            self._matrix("estimate", learner.n, learner.n + learner.m, lambda: learner.model),
            self._number("beta", lambda: learner.beta),
            self._number("cost", lambda: cycle.cost),
            self._number("loop_rate", lambda: self._rate),
            self._number("loop_time", lambda: self._longest),
        ]
        if is_arm:
            self.topics.append(self._matrix("payload_estimate", 1, 5, lambda: _payload_of(learner.body())))
        self.troubles: Callable[[], list[str]] = list
        self.reports: list[Callable[[], dict[str, str]]] = [learner.report]
        self.why_unobserved: Callable[[], str] = str
        self._said: Status | None = None
        self._in_log: Status | None = None
        self._logged: dict[str, float] = {}
        self._warnings: list[str] = []
        self._rate = self._longest = self._longest_so_far = 0.0
        self._window = (self._clock.steady(), 0, 0, 0, 0, 0)
        self._timing: list[str] = []

    def _publisher(self, kind: Any, name: str) -> Any:
        self._publishers.append(self._node.create_publisher(kind, f"~/{name}", 1))
        return self._publishers[-1]

    def _number(self, name: str, read: Callable[[], float]) -> Callable[[], None]:
        publisher = self._publisher(Float64, name)
        return lambda: publisher.publish(Float64(data=float(read())))

    def _matrix(self, name: str, rows: int, columns: int, read: Callable[[], Any]) -> Callable[[], None]:
        publisher, message = self._publisher(Float64MultiArray, name), Float64MultiArray()
        message.layout.dim = [
            MultiArrayDimension(label="rows", size=rows, stride=rows * columns),
            MultiArrayDimension(label="columns", size=columns, stride=columns),
        ]

        def publish() -> None:
            if (values := read()) is not None:
                message.data = array("d", values.tobytes())
                publisher.publish(message)

        return publish

    def note_work(self, seconds: float) -> None:
        self._longest_so_far = max(self._longest_so_far, seconds)

    def report_change(self) -> None:
        if self._cycle.status != self._said:
            self.report()

    def close_window(self) -> None:
        """Sum up the timing since the last call, and report."""
        cycle = self._cycle
        schedule = cycle.schedule
        now = self._clock.steady()
        window = (
            now,
            schedule.ticks,
            schedule.missed,
            cycle.overruns,
            cycle.transitions.skipped,
            cycle.transitions.unobserved,
        )
        seconds, ticks, missed, overruns, skipped, unobserved = (
            new - old for new, old in zip(window, self._window, strict=True)
        )
        self._window, self._rate = window, ticks / seconds
        self._longest, self._longest_so_far = self._longest_so_far, 0.0
        cause = self.why_unobserved() if unobserved > skipped / 2 else "states do not come one period apart"
        self._timing = [
            text
            for count, least, text in (
                (missed, _NOTABLE_SHARE, "ticks are being missed"),
                (overruns, _NOTABLE_SHARE, "overrun: sampling is slower than the rate"),
                (skipped, 0.9, f"hardly learning: {cause}"),
            )
            if count > max(least * ticks, 2)
        ]
        self.report()

    def report(self) -> None:
        self._timing *= self._cycle.active
        status, warnings = self._cycle.status, self._timing + self.troubles()
        level = _LEVELS.get(status.mode, WARN if status.mode is Mode.CONTROLLING and status.cause else OK)
        # A status that flaps is logged once a second, and the log always catches up with the last one.
        if status != self._in_log and self._log(level, str(status)):
            self._in_log = status
        for warning in warnings:
            if warning not in self._warnings:
                self._log(WARN, warning)
        self._said, self._warnings = status, warnings
        message = printable("; ".join([str(status), *warnings]))
        self._diagnostics.publish(WARN if warnings and level == OK else level, message, self._values())

    def _log(self, level: Any, text: str) -> bool:
        now = self._clock.steady()
        self._logged = {said: when for said, when in self._logged.items() if now - when < _REPEAT_AFTER}
        if text in self._logged:
            return False
        self._logged[text] = now
        self._diagnostics.log(level, printable(text))
        return True

    def _values(self) -> dict[str, object]:
        cycle, learner = self._cycle, self._cycle.learner
        values: dict[str, object] = {
            "mode": cycle.status.mode.value,
            "learning": str(cycle.learning).lower(),
            "held back": learner.held_back() or "no",
            "rate": f"{self._rate:.2f}",
            "longest tick": f"{self._longest:.6f}",
            "ticks": cycle.schedule.ticks,
            "missed ticks": cycle.schedule.missed,
            "overruns": cycle.overruns,
            "learnt": learner.counts.learnt,
            "skipped": cycle.transitions.skipped,
            "outliers": learner.counts.outliers,
            "samples": learner.counts.samples,
            "gain kept": learner.counts.kept_gain,
        }
        for report in self.reports:
            values |= report()
        return values

    def destroy(self) -> None:
        for publisher in self._publishers:
            self._node.destroy_publisher(publisher)
