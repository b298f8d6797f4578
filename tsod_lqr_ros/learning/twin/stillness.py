"""Tells a robot that stands still, whatever it is told, from one that answers its commands.

A still robot teaches nothing: any friction and any load would explain it. It is judged against the simulator, since
the twin soon explains the stillness by a load.
"""

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.learning.twin.model import Twin
from tsod_lqr_ros.lqr.lapack import spectral_radius

BLOCK = 10  # transitions that are judged together
_NOISY_BLOCKS = 3  # a plant that its noise moves as much as its commands do can look still for a block or two
_STILL = 0.8  # sensor noise on a robot that is held gives at most 0.5; one that moves gives well over 1
_EXACT, _CREEP = 1e-6, 1e-3  # increments: no error, and no motion, to speak of
_STEADY = 4.0  # times the variance of the states: a squared mean error that chance does not give
_FORESEEN = 1.2  # the same against the twin, which is better at telling noise from motion if the simulator is far off
_DIFFERENCED = 0.1  # of a differenced velocity's variance; the rest may be its encoder's flicker
_SMALL = 0.15  # increments; a restless robot under a tight gain can look still too
# A change of command that must have an effect, beyond twice the friction and dead zone: in efforts, or of its range.
_HARD, _OF_RANGE = 3.0, 0.08
_FALLS, _GENTLE = 1.005, 0.5  # a robot that falls so much in a period cannot be still under far less
_PLAIN = 6.0  # times the states' own spread: how large that effect must be, for its absence to show


class Stillness:
    def __init__(self, simulator: Twin, increment: Array, effort: Array, span: Array) -> None:
        self._simulator, self._n = simulator, len(increment)
        self._hard = np.maximum(_HARD * effort, _OF_RANGE * np.nan_to_num(span, posinf=0))
        passive = np.count_nonzero(simulator.placed == 0) > len(effort)  # some joint has no motor
        if passive and spectral_radius(simulator.body[:, : self._n]) > _FALLS:
            self._hard = _GENTLE * effort
        self._hard = np.minimum(self._hard, span / 4)
        self._floor, self._small, self._creep = (np.array([[_EXACT], [_SMALL], [_CREEP]]) * increment) ** 2
        b = simulator.body[:, self._n :] * effort
        self._beyond = np.eye(self._n) - b @ np.linalg.pinv(b / increment[:, None], 1e-6) / increment
        self._beyond *= passive
        self.has_joints, self.still, self.unanswered = bool(simulator.placed.any()), False, False
        self.blocks = 0  # in a row that have looked still
        self._first = np.zeros(simulator.body.shape[1])  # the mean state and command as it came to rest

    def observe(self, rows: Array, misses: Array, slack: Array, drift: Array, seen: Mask) -> None:
        """`rows` are consecutive [x; the command that led to it], and `misses` the twin's last errors.

        `slack` is what each drive may swallow, and `drift` the load that would explain the stillness, beyond the last.
        """
        n, count, body = self._n, len(rows) - 1, self._simulator.body
        errors = (
            rows[1:, :n] - rows[:-1, :n].dot(body[:, :n].T) - rows[1:, n:].dot(body[:, n:].T) - self._simulator.load
        )
        centre = rows[1:].sum(axis=0) / count
        spread = rows[1:, :n] - centre[:n]
        motion = (spread * spread).sum(axis=0) / (count - 1) * np.where(seen, 1.0, _DIFFERENCED)
        squares = (errors * errors).sum(axis=0) / count + self._floor
        usual = 2 * np.sort(misses * misses, axis=0)[: 1 + 3 * len(misses) // 4].mean(axis=0)  # without the largest
        quiet, was = bool((motion < self._small).all()), self.blocks > 0
        steady = ((errors.sum(axis=0) / count) ** 2 > _STEADY * motion + self._floor).any()
        looks_still = (
            (was or quiet or steady)
            and motion.dot(1 / (squares + self._creep)) < _STILL * n
            and motion.dot(seen / (usual + self._small)) < _FORESEEN * (1 + was) * seen.sum()
        )
        if was and not self.has_joints:  # a slow mode can run away although each block looks still
            looks_still &= ((centre - self._first)[:n] ** 2 < _STEADY * motion + self._small).all()
        self.blocks = self.blocks + 1 if looks_still else 0
        self.still = bool(looks_still and (self.still or quiet or self.blocks >= _NOISY_BLOCKS))
        if not looks_still:
            self.unanswered = False
            return
        moved = centre - self._first
        if not was or (moved[:n] ** 2 > _STEADY * motion + self._small).any():
            self._first, self.unanswered = centre, False
        elif self.still and (np.abs(moved[n:]) > self._hard + 2 * slack).any():
            self.unanswered |= bool((body[:, n:].dot(moved[n:]) ** 2 > _PLAIN**2 * motion + self._floor).any())
        # A pendulum that stays at a tilt is held by something that no command could stand in for.
        held_by = self._beyond.dot(drift)
        self.unanswered |= self.still and bool((held_by**2 > motion + self._small).any())
