"""Tells a stream of references from single ones, and says when it has ended."""

import math
from collections import deque
from statistics import median_high

STREAM = 0.25  # seconds between references that still belong to one motion
_QUICK = 0.025  # seconds between references, up to which the next is foreseen
_HICCUP = 0.025  # seconds of silence that end no stream
_RECALLED = 8  # gaps


class Cadence:
    """The timing of the last few references. All of its figures are in seconds.

    A robot that keeps up with a stream has passed its last point by the time that it misses the next. That is little
    for a quick stream. A slow one is followed with a `delay` instead, so that the robot stays between known points.
    """

    def __init__(self, period: float, stopping: float) -> None:
        """At a steady speed, the robot would take at most `stopping` to cover its braking distance."""
        self._period = period
        self._stopping = stopping
        self._gaps: deque[float] = deque(maxlen=_RECALLED)
        self.grace = max(_HICCUP, period)  # by which a stream may run out of points
        self.forget()

    def forget(self) -> None:
        self._gaps.clear()
        self._last = -math.inf
        self.patience = 0.0  # from the last reference until the stream has ended; 0 if there is no stream
        self.delay = 0.0

    def hear(self, time: float) -> None:
        gap = time - self._last
        if not 0 <= gap < STREAM:
            self.forget()
        elif gap:
            self._gaps.append(gap)
            usual = median_high(self._gaps)
            # Each tick is prepared a period ahead, and so before what comes in that period is known.
            self.patience = max(min(max(self._gaps), 2 * usual) + self._period, _HICCUP) - 1e-9
            slow = max(usual - max(_QUICK, 1.5 * self._period), 0.0)
            self.delay = min(2 * slow, self.patience + self._stopping)  # it grows smoothly, since gaps jitter
        self._last = time
