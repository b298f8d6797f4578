"""Each joint's error and its rate, from the positions alone."""

import numpy as np

from tsod_lqr_ros.arrays import Array

_QUICKER = 4.0  # than the feedback
_COARSEST = 0.004  # rad or m
_SUDDEN = 0.2  # rad/s or m/s by which a joint's speed may change in a period, unless the next reading bears it out
_FADES = 0.8
_NOISE_MEMORY = 1.0  # seconds
_DIFFERENT = 1e-9  # rad or m


class Observer:
    """An α-β filter. A driver's own velocities are often rough or late, and are used only to start it.

    A reading that surprises it counts only as far as those before foretold, so one false reading moves nothing.
    """

    def __init__(self, joints: int, period: float) -> None:
        self._period = period
        self._tick = np.full(joints, np.inf)
        self._noise = np.zeros(joints)
        self.grain: Array = np.zeros(joints)  # the least error that each sensor can tell
        self.tune(np.ones(joints))
        self.restart(np.zeros(joints), np.zeros(joints))

    def tune(self, bandwidth: Array) -> None:
        fade = np.exp(-_QUICKER * bandwidth * self._period)
        self._alpha = 1 - fade**2
        self._beta = (1 - fade) ** 2 / self._period
        self.flicker = _QUICKER * bandwidth / np.e  # the rate that it shows for a unit step of the reading

    def restart(self, error: Array, rate: Array) -> None:
        self.error, self.rate = error, rate
        self._news = self._surprise = 0 * error
        self._pose: Array | None = None

    def see(self, pose: Array, error: Array) -> Array:
        """Returns the part of the reading that it does not believe."""
        if self._pose is None:
            self.error = error
        else:
            moved = np.abs(pose - self._pose)
            self._tick = np.minimum(self._tick, np.where(moved > _DIFFERENT, moved, np.inf))
        self._pose = pose
        news = error - self.error
        most = 2 * self.grain + _SUDDEN * self._period + 4 * self._surprise
        believed = np.minimum(np.maximum(news, -most), most)
        # Noise changes its sign from one reading to the next, and motion does not.
        jitter = np.minimum(np.abs(believed), np.abs(self._news)) * (believed * self._news < 0)
        self._noise += self._period / _NOISE_MEMORY * (jitter - self._noise)
        self.grain = np.minimum(
            np.maximum(np.where(self._tick < _COARSEST, self._tick, 0.0), 8 * self._noise), _COARSEST
        )
        self._news = believed
        self._surprise = np.maximum(np.abs(believed), _FADES * self._surprise)
        self.error = self.error + self._alpha * believed
        self.rate = self.rate + self._beta * believed
        return news - believed

    def coast(self, acceleration: Array) -> None:
        """No reading has come, so the feedback is taken to have had its effect."""
        self.rate = self.rate + self._period * acceleration

    def advance(self) -> None:
        self.error = self.error + self._period * self.rate
