"""The usual controller of an arm, as a baseline."""

from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.plants.models.engine import mujoco
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant


class Gains(NamedTuple):
    bandwidth: float  # ω, in rad/s
    damping: float  # ζ
    integral: float  # κ


class ComputedTorquePid:
    """The description's inverse dynamics, with the true rotors, around a PID. All vectors are (joints,).

    τ = (M(q) + rotors) (a + ω² e + 2ζω ė + κω³ ∫e) + bias(q, v)        e = reference − q
    """

    def __init__(self, arm: MujocoPlant, rotors: ArrayLike, gains: Gains, period: float) -> None:
        self._model = copy(arm.engine)
        self._model.dof_armature[:] += rotors
        self._data = mujoco.MjData(self._model)
        self._limits = arm.command_limits()
        self._gains = gains
        self._period = period
        self._sum = np.zeros(arm.m)

    def step(self, state: Array, position: Array, velocity: Array, acceleration: Array) -> Array:
        data = self._data
        pace, damping, integral = self._gains
        pose, speed = np.split(state, 2)
        error = position - pose
        total = self._sum + self._period * error
        data.qpos[:] = pose
        data.qvel[:] = velocity
        feedback = pace**2 * error + 2 * damping * pace * (velocity - speed) + integral * pace**3 * total
        data.qacc[:] = acceleration + feedback
        mujoco.mj_inverse(self._model, data)
        effort = np.clip(data.qfrc_inverse, *self._limits)
        self._sum = np.where(effort == data.qfrc_inverse, total, self._sum)  # no wind-up
        return np.asarray(effort)
