"""Where the robot is asked to be at each moment. All of it is relative to the operating point."""

import math
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Indices, Mask
from tsod_lqr_ros.control.motion.cadence import STREAM, Cadence
from tsod_lqr_ros.control.motion.pace import Pace

_SAMPLES = np.linspace(0, 1, 9)  # of a segment
_AGREEING = 4  # successive changes of speed that make an acceleration
_FACTORS = np.array([[math.perm(power, order) for power in range(6)] for order in range(3)], dtype=float)
_EXPONENTS = np.maximum(np.arange(6.0) - np.arange(3)[:, None], 0)


class Aim(NamedTuple):
    value: Array  # NaN where only the speed is asked for
    speed: Array
    acceleration: Array | float = 0.0
    final: bool = False  # it will not change by itself
    stop: Array | None = None  # what must not be passed, however hard that is to brake for; NaN where nothing is


class SetPoint:
    """A state to hold. Several in quick succession are a motion, and are carried on until the next is due."""

    def __init__(
        self, value: Array, speed: Array, time: float, last: object = None, cadence: Cadence | None = None
    ) -> None:
        """`speed` is zero where it is not given."""
        self.value, self.time = value, time
        self.extent = np.array([value, value])
        self._lasts = self._delay = 0.0
        self._stop: Array | None = None
        self._speed = self._slope = self._acceleration = still = np.zeros(len(value))
        self._given, self._gap, self._changes = speed, 0.0, (still,) * _AGREEING
        if isinstance(last, SetPoint) and cadence and cadence.patience and 0 < (gap := time - last.time) < STREAM:
            self._lasts = cadence.patience
            self._delay = cadence.delay
            self._gap = gap
            self._slope = np.nan_to_num(value - last.value) / gap
            given = (speed != 0) & (self._delay < gap)  # a whole gap behind, the points themselves show the way
            between = (gap + last._gap) / 2
            change = np.where(given, (speed - last._given) / gap, (self._slope - last._slope) / between)
            self._changes = (change, *last._changes[:-1])
            self._acceleration = _least(*self._changes)
            slope = _least(self._slope, last._slope + self._acceleration * between)
            self._speed = np.where(given, speed, slope + self._acceleration * gap / 2)
            self._stop = np.where(given | (self._slope != 0), np.nan, value)
        self._driven = np.where(np.isnan(value), speed, 0.0)

    def at(self, time: float) -> Aim:
        if (since := time - self.time) > self._lasts or since < -STREAM:
            return Aim(self.value, self._driven, final=not self._driven.any(), stop=self.value if self._lasts else None)
        since -= self._delay
        acceleration = np.where(np.isnan(self.value), 0.0, self._acceleration)
        speed = np.where(self._driven != 0, self._driven, self._speed + since * acceleration)
        return Aim(self.value + since / 2 * (self._speed + speed), speed, acceleration, stop=self._stop)


def _least(*rates: Array) -> Array:
    """The nearest to zero, and zero where their signs differ: so a step is no motion, and noise no acceleration."""
    return np.asarray(np.maximum(reduce(np.minimum, rates), 0) + np.minimum(reduce(np.maximum, rates), 0))


class Path(NamedTuple):
    """Points to pass. Making a long one takes a while, but setting out on it does not."""

    times: Array  # from its start
    points: Array  # (times, 3, n): values, speeds and accelerations, of which each has its first `orders`
    orders: Indices
    named: Mask  # the states that it moves. For the others, its points are zero.
    stretch: Array  # for each point: the factor by which the rest must be slowed
    extent: Array  # (2, n): the least and the greatest values on it, also between its points

    @classmethod
    def of(cls, times: Array, points: Array, orders: Indices, named: Mask, pace: Pace) -> "Path":
        joined, lengths, needs = np.minimum(orders[1:], orders[:-1]), np.diff(times), np.ones(len(times))
        values = [points[:, 0]]
        for order in set(joined.tolist()):
            at = np.flatnonzero(joined == order)
            ends = _scaled(points[at, :order], points[at + 1, :order], lengths[at])
            needs[at] = _stretch(ends, lengths[at], pace)
            values.append((_sampling(order)[0, 1:-1] @ ends).reshape(-1, len(named)))
        passed = np.vstack(values)
        extent = np.array([passed.min(axis=0), passed.max(axis=0)])
        return cls(times, points, orders, named, np.maximum.accumulate(needs[::-1])[::-1], extent)

    def sampled(self) -> tuple[Array, Array, Array]:
        """The times, (segments, samples), and the speeds and accelerations at them, each (segments, samples, n)."""
        joined, lengths = np.minimum(self.orders[1:], self.orders[:-1]), np.diff(self.times)
        rates = np.zeros((2, len(lengths), len(_SAMPLES), len(self.named)))
        for order in set(joined.tolist()):
            at = np.flatnonzero(joined == order)
            ends = _scaled(self.points[at, :order], self.points[at + 1, :order], lengths[at])
            rates[:, at] = [_sampling(order)[k] @ ends / lengths[at, None, None] ** k for k in (1, 2)]
        return self.times[:-1, None] + lengths[:, None] * _SAMPLES, rates[0], rates[1]


class Trajectory:
    """As in joint_trajectory_controller: straight lines through positions, cubics if the points have
    velocities, and quintics if they also have accelerations. It is slowed as a whole, until it keeps to the pace."""

    def __init__(self, path: Path, shift: Array, here: Array, start: float, now: float, pace: Pace) -> None:
        """It leads on from the value and speed `here`, and leaves out the points that are past already."""
        self.path, self._now, self._skipped = path, now, now - start
        self._base = np.zeros(path.points.shape[1:])
        self._base[0] = np.where(path.named, shift, here[0])
        self._first = first = min(self._after(self._skipped), len(path.times) - 1)
        self._here, self.factor = np.vstack((here, 0 * here[0])), float(path.stretch[first])
        if (lead := path.times[first] - self._skipped) > STREAM:  # a shorter one is left to the smoothing
            ends = (end[None, : path.orders[first]] for end in (self._here, self._point(first)))
            length = np.array([lead])
            self.factor = max(self.factor, float(_stretch(_scaled(next(ends), next(ends), length), length, pace)[0]))
        self._here[1] *= self.factor
        self.end = now + max(path.times[-1] - self._skipped, 0.0) * self.factor
        self._segment, self._begins, self._length, self._polynomial = -1, 0.0, 0.0, self._base
        self.extent = path.extent + self._base[0]
        self._last = self._point(-1)[0]
        self._braking = pace.braking
        self._overdue = self._carried_until = -math.inf

    def join(self, asked: Array, cadence: Cadence) -> None:
        """Make it one of a stream, in which the one before it has `asked` for that value by now.

        It does not brake for its end while the next may yet come. A short way to its first point does not start from
        the smoothed reference either, whose lag would bend it sharply.
        """
        self._overdue = self._now + cadence.patience
        if (lead := self.path.times[self._first] - self._skipped) <= 0:
            return
        self._carried_until = min(self._overdue, self.end + cadence.grace)
        if lead > STREAM:
            return
        if self.path.orders[self._first] == 1:
            self._here[0] = np.where(self.path.named, asked, self._here[0])
        else:
            self.lead_in_line()

    def lead_in_line(self) -> None:
        """The way to its first point is that point's own motion, traced back."""
        lead = self.path.times[self._first] - self._skipped
        self._here = np.array([[1, -lead, lead**2 / 2], [0, 1, -lead], [0, 0, 1]]).dot(self._point(self._first))

    def lead(self, pace: Pace) -> Path | None:
        """The way to its first point, as it will be flown, unless that is short enough to be left to the smoothing."""
        if (seconds := self.path.times[self._first] - self._skipped) <= STREAM:
            return None
        ends = np.array([self._here, self._point(self._first)]) / self.factor ** np.arange(3)[:, None]
        orders = self.path.orders[[self._first] * 2]
        return Path.of(np.array([0.0, seconds * self.factor]), ends, orders, self.path.named, pace)

    def _after(self, time: float) -> int:
        return int(self.path.times.searchsorted(time, "right"))

    def _point(self, index: int) -> Array:
        return np.asarray(self.path.points[index] + self._base)

    def at(self, time: float) -> Aim:
        own = self._skipped + max(time - self._now, 0.0) / self.factor
        if (segment := self._after(own)) == len(self.path.times):
            if time >= self._carried_until:
                return Aim(self._last, self._base[1], final=True, stop=self._last)
            speed = self._on(segment - 1, self.path.times[-1])[1]
            return Aim(self._last + (time - self.end) * speed, speed)
        value, speed, acceleration = self._on(segment, own)
        # It ends in motion where it heads for its last point, and could not come to rest in the time that is left.
        rushes = np.abs(speed) > self._braking * (self.end - time)
        if time < self._overdue or not rushes.any():
            return Aim(value, speed, acceleration)
        stop = np.where(rushes & (speed * (self._last - value) > 0), self._last, np.nan)
        return Aim(value, speed, acceleration, stop=stop)

    def _on(self, segment: int, own: float) -> tuple[Array, Array, Array]:
        """The value, speed and acceleration at a time of the path's own."""
        if segment != self._segment:
            self._enter(segment)
        value, speed, acceleration = _powers((own - self._begins) / self._length).dot(self._polynomial)
        length = self._length * self.factor
        return value, speed / length, acceleration / length**2

    def _enter(self, segment: int) -> None:
        """The one that ends at that point."""
        path, leads = self.path, segment == self._first
        self._segment, self._begins = segment, self._skipped if leads else path.times[segment - 1]
        self._length, order = path.times[segment] - self._begins, path.orders[segment - (not leads) : segment + 1].min()
        ends = np.array([self._here if leads else self._point(segment - 1), self._point(segment)])[:, :order]
        self._polynomial = np.zeros((6, ends.shape[2]))
        scaled = ends * self._length ** np.arange(order)[:, None]
        self._polynomial[: 2 * order] = _hermite(order).dot(scaled.reshape(2 * order, -1))


def _scaled(starts: Array, ends: Array, lengths: Array) -> Array:
    """Stacks the two ends, each (segments, order, n), with each segment's length as the unit of time."""
    scale = lengths[:, None, None] ** np.arange(starts.shape[1])[:, None]
    return np.hstack((starts * scale, ends * scale))


def _stretch(ends: Array, lengths: Array, pace: Pace) -> Array:
    """The factor by which each segment must be slowed. Its `ends` are `_scaled`."""
    sampling = _sampling(ends.shape[1] // 2)
    fastest, hardest = (np.abs(sampling[k] @ ends / lengths[:, None, None] ** k).max(axis=1) for k in (1, 2))
    return np.maximum(np.maximum(fastest / pace.speed, np.sqrt(hardest / pace.acceleration)).max(axis=1), 1.0)


@cache
def _sampling(order: int) -> Array:
    """From a segment's ends to its values, its speeds and its accelerations, at each of `_SAMPLES`."""
    return np.asarray(np.stack([_powers(share)[:, : 2 * order] for share in _SAMPLES], axis=1) @ _hermite(order))


@cache
def _hermite(order: int) -> Array:
    """From the first `order` derivatives at both ends of a segment to its polynomial."""
    return np.asarray(np.linalg.inv(np.vstack([_powers(share)[:order, : 2 * order] for share in (0.0, 1.0)])))


def _powers(share: float) -> Array:
    """1, s, … s⁵, and their first two derivatives."""
    return np.asarray(_FACTORS * share**_EXPONENTS)
