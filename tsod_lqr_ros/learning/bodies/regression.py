"""From positions and efforts to rows of τ = Y θ, with no measured velocity or acceleration."""

import math
from bisect import bisect_right
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.bodies.model import CREEP, RigidBodies

MOST_LATENESS = 0.1  # seconds
_STEP = 0.008  # seconds between the samples, at least
_STEPS_PER_ROW = 3
_CUTOFF = 60.0  # rad/s
_NARROWEST = 0.25  # of that
_LONGEST_GAP = 3.5  # steps
_STILL = 3 * CREEP
_CHUNK = 64  # rows
_FORGOTTEN = 25.0  # time constants, after which the low-passes hold nothing of a sample


class Row(NamedTuple):
    """Each has an entry for each joint."""

    y: Array  # (n, size)
    effort: Array  # τ − τ₀
    stillness: Array  # from 0 for a joint that moves to 1 for one that rests
    seconds: float  # since the row before


class _Signal:
    """Samples, and the straight lines between them."""

    def __init__(self) -> None:
        self.times: list[float] = []
        self.values: list[Array] = []

    def at(self, time: float) -> Array:
        times, values = self.times, self.values
        after = min(max(bisect_right(times, time), 1), len(times) - 1)
        share = (time - times[after - 1]) / (times[after] - times[after - 1])
        return values[after - 1] + share * (values[after] - values[after - 1])

    def forget_before(self, time: float) -> None:
        old = max(bisect_right(self.times, time) - 1, 0)
        del self.times[:old], self.values[:old]


class Regression:
    """Both sides of τ(t − L) = Y(q, v, a) θ pass through the same three low-passes, with v and a by differences.

    The lateness L is one more parameter: around its present estimate L₀, τ(t − L) = τ(t − L₀) − (L − L₀) τ′.
    """

    def __init__(self, bodies: RigidBodies, period: float) -> None:
        self._bodies = bodies
        self._step = period * max(round(_STEP / period), 1)
        self.seconds = _STEPS_PER_ROW * self._step  # from row to row
        self.narrow(1.0)
        self.restart()

    def narrow(self, share: float) -> None:
        """The low-passes, to this share of their width. An elastic arm is a rigid one only well below its resonance."""
        self._rate = -math.expm1(-min(max(share, _NARROWEST) * _CUTOFF * self._step, 1.0))

    def restart(self) -> None:
        """What comes next does not follow what came before."""
        self._poses = _Signal()
        self._impulses = _Signal()  # the integral of the efforts
        self._effort: Array | None = None
        self._next = math.inf  # the time of the next sample
        self._stages: Array | None = None
        self._samples = 0

    def see(self, time: float, pose: Array) -> None:
        poses = self._poses
        follows = 0 < time - poses.times[-1] < _LONGEST_GAP * self._step if poses.times else self._effort is None
        if not follows:
            self.restart()
        self._poses.times.append(time)
        self._poses.values.append(pose)

    def act(self, time: float, effort: Array) -> None:
        """It holds from `time`, which is on the clock of the poses, until the next."""
        impulses = self._impulses
        if self._effort is None:
            impulses.times += [time - MOST_LATENESS, time]
            impulses.values += [-MOST_LATENESS * effort, 0 * effort]
            self._next = time + 2 * self._step
        elif time > impulses.times[-1]:
            impulses.values.append(impulses.values[-1] + (time - impulses.times[-1]) * self._effort)
            impulses.times.append(time)
        self._effort = effort

    def row(self, lateness: float) -> Row | None:
        """The next one, if it is due."""
        step = self._step
        while (
            self._effort is not None and len(self._poses.times) > 1 and self._next + step <= self._newest + 1e-6 * step
        ):
            filtered = self._filter(self._sample(self._next, lateness))
            self._next += step
            self._samples += 1
            if self._samples % _STEPS_PER_ROW == 0:
                self._poses.forget_before(self._next - 2 * step)
                self._impulses.forget_before(self._next - 2 * step - MOST_LATENESS)
                if self._samples * self._rate > 2:  # the low-passes have settled
                    return Row(filtered[:, :-2].copy(), filtered[:, -2].copy(), filtered[:, -1].copy(), self.seconds)
        return None

    @property
    def _newest(self) -> float:
        return min(self._poses.times[-1], self._impulses.times[-1])

    def _sample(self, time: float, lateness: float) -> Array:
        """[Y, τ − τ₀, stillness] at that time."""
        step, bodies = self._step, self._bodies
        before, pose, after = (self._poses.at(time + k * step) for k in (-1, 0, 1))
        speed = (after - before) / (2 * step)
        sample = np.empty((bodies.n, bodies.size + 2))
        sample[:, :-1] = bodies.regressor(np.array([[pose, speed, (after - 2 * pose + before) / step**2]]))[0]
        first, middle, last = (self._impulses.at(time - lateness + k * step) for k in (-1, 0, 1))
        earlier, later = (self._impulses.at(time - lateness + k * step / 2) for k in (-1, 1))
        effort = (later - earlier) / (2 * step) + (last - first) / (4 * step)  # much as a second difference weighs it
        slope = (last - 2 * middle + first) / step**2
        sample[:, bodies.lateness] = slope
        sample[:, -2] = effort + lateness * slope - sample[:, -2]
        sample[:, -1] = np.exp(-((speed / _STILL) ** 2))
        return sample

    def _filter(self, sample: Array) -> Array:
        if self._stages is None:
            self._stages = np.zeros((3, *sample.shape))
        for stage in self._stages:
            stage += self._rate * (sample - stage)
            sample = stage
        # The load's column is one, so this undoes the low-passes' start from zero.
        return np.asarray(sample / sample[0, self._bodies.load.start])


class BatchRegression:
    """The same rows for a whole run at once. `poses` and `efforts` are (samples, n), `period` seconds apart.

    The rows are about `seconds` apart, if that is given.
    `y` is (rows, n, size), with the lateness's column left zero. `known`, `stillness` and `speeds` are (rows, n).
    """

    def __init__(
        self,
        bodies: RigidBodies,
        period: float,
        poses: Array,
        efforts: Array,
        cutoff: float = _CUTOFF,
        seconds: float = 0.0,
    ) -> None:
        stride = max(round(_STEP / period), 1)
        step = self._step = period * stride
        self._rate = -math.expm1(-min(cutoff * step, 1.0))
        self._clock = period * np.arange(len(poses) + 1)
        self._impulses = period * np.vstack((0 * efforts[:1], efforts.cumsum(axis=0)))
        poses = poses[stride::stride]
        self._times = step * np.arange(2, len(poses))
        speeds = (poses[2:] - poses[:-2]) / (2 * step)
        self.motions = np.stack((poses[1:-1], speeds, np.diff(poses, 2, axis=0) / step**2), axis=1)
        every = max(round(seconds / step), 1) if seconds else _STEPS_PER_ROW
        counts = np.arange(len(speeds)) + 1
        self._kept = np.flatnonzero((counts % every == 0) & (counts * self._rate > 2))
        self.seconds = every * step
        self.times = self._times[self._kept]
        columns = self.low_passed(bodies.regressor, self.motions)
        self.y, self.known = columns[..., :-1], columns[..., -1]
        self.stillness = self.low_passed(lambda speed: np.exp(-((speed / _STILL) ** 2)), speeds)
        self.speeds = self.low_passed(np.asarray, speeds)

    def low_passed(self, function: Callable[[Array], Array], samples: Array) -> Array:
        """At each row, of a function of the samples, whose values are never all held at once."""
        ages = np.arange(math.ceil(_FORGOTTEN / self._rate))
        response = np.append((ages + 1) * (ages + 2) * (1 - self._rate) ** ages, 0.0)  # of the three, to an impulse
        rows = [function(samples[:1])[:0]]
        for start in range(0, len(self._kept), _CHUNK):
            kept = self._kept[start : start + _CHUNK]
            used = np.arange(max(kept[0] - len(ages), 0), kept[-1] + 1)
            weights = response[(kept[:, None] - used).clip(-1, len(ages))]
            rows.append(np.tensordot(weights / weights.sum(axis=1, keepdims=True), function(samples[used]), 1))
        return np.concatenate(rows)

    def efforts(self, lateness: float) -> tuple[Array, Array]:
        """τ(t − L) and its slope by time."""
        step = self._step

        def impulse(steps: float) -> Array:
            times = self._times - lateness + steps * step
            after = np.searchsorted(self._clock, times).clip(1, len(self._clock) - 1)
            share = (times - self._clock[after - 1]) / self._clock[1]
            before = self._impulses[after - 1]
            return np.asarray(before + share[:, None] * (self._impulses[after] - before))

        first, earlier, middle, later, last = map(impulse, (-1, -0.5, 0, 0.5, 1))
        effort = (later - earlier) / (2 * step) + (last - first) / (4 * step)
        return self.low_passed(np.asarray, effort), self.low_passed(np.asarray, (last - 2 * middle + first) / step**2)
