"""First guesses of cost and excitation for a mechanical plant, from its inertias."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.lqr.riccati import solve_lqr
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant

_BANDWIDTH = 5.0  # rad/s, or a tenth of the rate if that is less
_MOTION = 0.03  # deviation of the liveliest joint while recording, in rad or m


class Tuning(NamedTuple):
    q: Array
    r: Array
    excitation: Array
    gain: Array


def first_guess(plant: MujocoPlant, period: float) -> Tuning:
    joints, bandwidth, inertias = plant.n // 2, min(_BANDWIDTH, 0.1 / period), plant.inertias()
    q, r = np.repeat([1.0, bandwidth**-2], joints), (inertias * bandwidth**2) ** -2.0
    a, b = plant.model()
    gain = solve_lqr(a, b, q, r).gain
    spread = solve_discrete_lyapunov(a + b @ gain, (b * inertias**2) @ b.T).diagonal()
    return Tuning(q, r, inertias * _MOTION / np.sqrt(spread[:joints].max()), gain)
