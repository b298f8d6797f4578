"""Tells a robot that stands still, whatever it is told, from one that answers its commands."""

from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array

_BLOCK = 10  # transitions that are judged together
_STILL = 0.8  # sensor noise on a robot that is held gives at most 0.5; one that moves gives well over 1
_EXACT, _CREEP = 1e-6, 1e-3  # of a typical step: no error, and no motion, to speak of
_STEADY = 4.0  # times the variance of the states: a squared mean error that chance does not give
_SMALL = 0.15  # of a typical step; a restless robot under a tight gain can look still too


class Stretch(NamedTuple):
    still: bool
    load: Array | None  # from before the block
    steady_error: Array  # what the model keeps expecting, and does not get
    state: Array  # this and the next are the block's means
    regressor: Array
    spread: Array  # of the state within the block


class Stillness:
    """A robot is still if "nothing moves" predicts a block of its states better than the model does."""

    def __init__(self, step_size: Array) -> None:
        self._floor, self._small = (_EXACT * step_size) ** 2, (_SMALL * step_size) ** 2
        self._creep = (_CREEP * step_size) ** 2
        self._still = False
        self._regressors: list[Array] = []
        self._states: list[Array] = []

    def judge_against(self, model: Array) -> None:
        """For the block that has begun."""
        self._model = model

    def add(self, regressor: Array, following: Array, model: Array, load: Array | None) -> Stretch | None:
        """The verdict, at the end of each block. It is against the model from before the block."""
        if not self._states:
            self._model, self._load = model, load
        self._regressors.append(regressor)
        self._states.append(following)
        if len(self._states) < _BLOCK:
            return None
        states, regressors = np.array(self._states), np.array(self._regressors)
        self._states, self._regressors = [], []
        errors = states - regressors.dot(self._model.T) - (0.0 if self._load is None else self._load)
        spread = states - states.sum(axis=0) / _BLOCK
        squares, mean = (errors * errors).sum(axis=0) / _BLOCK + self._floor, errors.sum(axis=0) / _BLOCK
        motion = (spread * spread).sum(axis=0) / (_BLOCK - 1)
        steady = (mean * mean > _STEADY * motion + self._floor).any()
        plausible = self._still or steady or (motion < self._small).any()
        self._still = bool(plausible and motion.dot(1 / (squares + self._creep)) < _STILL * len(mean))
        centre, regressor = states[0] - spread[0], regressors.sum(axis=0) / _BLOCK
        return Stretch(self._still, self._load, mean * steady, centre, regressor, np.sqrt(motion))
