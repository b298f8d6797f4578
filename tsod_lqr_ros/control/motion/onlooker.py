"""Shadow mode on an arm: finds its corrections while another controller moves it.

Efforts are averaged over short windows that fade in and out, so the steps of the encoders cancel in the
accelerations. A joint counts only where it moves one way throughout, since friction at rest could be anything.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Snapshot
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.motion.chain import Chain, Posture
from tsod_lqr_ros.control.motion.corrections import CREEP, Corrections
from tsod_lqr_ros.control.motion.follower import Follower
from tsod_lqr_ros.control.motion.reference import Reference
from tsod_lqr_ros.learning.learner import Learner

_WINDOW, _LEAST_STEPS = 0.2, 6  # seconds, and steps
_GAP = 3.5  # periods
_ALIKE = 4  # windows in a row whose errors count as one
_ENOUGH = 5  # windows in each direction, before a joint's friction can be told from its load
_QUIETEST, _FIRST_GUESS = 0.03**2, 0.25**2  # of the corrections' own noise
_NEAR = 0.3  # rad or m from the operating point, within which a linear model holds


class _Sample(NamedTuple):
    time: float
    pose: Array
    posture: Posture
    command: Array  # since the sample before


class ArmOnlooker(Follower):
    def __init__(
        self,
        learner: Learner,
        envelope: Envelope,
        period: float,
        reference: Reference,
        chain: Chain,
        gravity_added: bool,
    ) -> None:
        super().__init__(learner, envelope, period, reference)
        self._chain, self._period, self._gravity_added = chain, period, gravity_added
        self._corrections, self._samples = Corrections(chain, learner, envelope), deque[_Sample](maxlen=4)
        self._fade = np.hanning(max(round(_WINDOW / period), _LEAST_STEPS) + 2)[1:-1]
        self._window: list[tuple[float, Array, Array]] = []  # seconds, speeds, and terms above what they must explain
        self._linear: Snapshot | None = None  # what the learner knew when the arm left its operating point
        self._start_from_here()

    def _start_from_here(self) -> None:
        corrections, m = self._corrections, self.learner.m
        self._before = corrections.values, np.linalg.pinv(corrections.covariance, hermitian=True)
        self._sums, self._windows = np.zeros((m, *(len(corrections.values) + 1,) * 2)), np.zeros((2, m))

    def look_on(self, measured: Array, command: Array | None, time: float) -> None:
        samples, m, origin = self._samples, self.learner.m, self.envelope.operating_state
        last = np.concatenate((samples[-1].pose, origin[m:])) - origin if samples else None
        away = self.envelope.deviation(measured, last)[:m]
        if self._linear is None and np.abs(away).max() > _NEAR:
            self._linear = self.learner.snapshot()
        if command is None or (samples and not 0 < time - samples[-1].time < _GAP * self._period):
            samples.clear()
            self._window.clear()
        pose = away + origin[:m]
        samples.append(_Sample(time, pose, self._chain.posture(pose), 0 * pose if command is None else command))
        if len(samples) == samples.maxlen:
            self._add_step(*samples)

    def _add_step(self, earlier: _Sample, start: _Sample, end: _Sample, later: _Sample) -> None:
        speeds = [(b.pose - a.pose) / (b.time - a.time) for a, b in ((earlier, end), (start, later))]
        seconds, still = end.time - start.time, 0 * end.pose
        own, terms = self._corrections.step(
            (start.posture, end.posture), (speeds[0], speeds[1]), (start.pose + end.pose) / 2, seconds
        )
        if self._gravity_added:
            own -= self._chain.efforts(start.posture, end.posture, (still, still), 1.0).sum(axis=0)
        self._window.append((seconds, (speeds[0] + speeds[1]) / 2, np.vstack((terms, end.command - own))))
        if len(self._window) == len(self._fade):
            self._fit(*map(np.array, zip(*self._window, strict=True)))
            self._window.clear()

    def _fit(self, seconds: Array, speeds: Array, rows: Array) -> None:
        """Least squares over all windows so far, with each joint's noise taken from its own misfit."""
        corrections, weights = self._corrections, self._fade * seconds
        ways = np.array([(speeds > 2 * CREEP).all(axis=0), (speeds < -2 * CREEP).all(axis=0)])
        if not ways.any():
            return
        row = np.tensordot(weights / weights.sum(), rows, 1).T * (ways[0] | ways[1])[:, None]
        self._sums += row[:, :, None] * row[:, None]
        self._windows += ways
        (values, precision), misfit = self._before, np.append(corrections.values, -1.0)
        noise = (self._sums.dot(misfit).dot(misfit) + _FIRST_GUESS * corrections.noise) / (
            self._windows.sum(axis=0) + 1
        )
        total = np.tensordot(1 / (_ALIKE * np.maximum(noise, _QUIETEST * corrections.noise)), self._sums, 1)
        corrections.covariance = np.linalg.pinv(precision + total[:-1, :-1], hermitian=True)
        corrections.values = corrections.covariance.dot(precision.dot(values) + total[:-1, -1])

    def report(self, learnt: dict[str, str]) -> dict[str, str]:
        corrections, m, bodies = self._corrections, self.learner.m, len(self._chain.masses)
        deviations, shown = np.sqrt(corrections.covariance.diagonal()), self._windows.min(axis=0) >= _ENOUGH
        texts = [f"{value:.3g} ± {std:.2g}" for value, std in zip(corrections.values, deviations, strict=True)]

        def of_joints(texts: list[str]) -> str:
            return ", ".join(text if ok else "not yet moved both ways" for text, ok in zip(texts, shown, strict=True))

        own = {"friction": of_joints(texts[-m:]), "more damping": of_joints(texts[bodies:-m])}
        own["more mass (share)"] = ", ".join(texts[:bodies])
        return (learnt if self._linear is None else {}) | own

    def snapshot(self, learnt: Snapshot) -> Snapshot:
        return (self._linear or learnt) | self._corrections.snapshot()

    def restore(self, snapshot: Snapshot) -> None:
        self._corrections.restore(snapshot)
        self._start_from_here()
