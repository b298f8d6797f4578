"""The belief about a multirotor in a checkpoint."""

from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Array, Snapshot, as_matrix, as_vector, check_range
from tsod_lqr_ros.learning.rotors.belief import DEVIATION, LEAST, LOADS, MEAN, MOST, Belief
from tsod_lqr_ros.learning.rotors.model import DELAY, LAG, SIZE, STRENGTH

_PASSING = np.isin(np.arange(SIZE), [0, *LOADS])  # the payload and the wind may be others at the next start


def snapshot_of(belief: Belief) -> Snapshot:
    return {"rotors": {"mean": belief.theta.copy(), "covariance": belief.theta_covariance.copy()}}


def belief_of(snapshot: Snapshot) -> Belief:
    mean = as_vector("mean", snapshot["rotors"]["mean"], SIZE)
    covariance = as_matrix("covariance", snapshot["rotors"]["covariance"], SIZE, SIZE)
    check_range("variance", np.linalg.eigvalsh(covariance / np.outer(DEVIATION, DEVIATION))[0], -1e-6, np.inf)
    mean[_PASSING] = MEAN[_PASSING]
    covariance = covariance * np.outer(~_PASSING, ~_PASSING) + np.diag(_PASSING * DEVIATION**2)
    return Belief.of(np.clip(mean, LEAST, MOST), covariance)


def from_twin(twin: dict[str, Any], mixer: Array, period: float) -> Array:
    """θ from a linear twin, which is what earlier releases learnt."""
    theta = MEAN.copy()
    theta[STRENGTH] = np.array(twin["B"])[-4:].dot(mixer).diagonal() / period
    theta[LAG], theta[DELAY] = np.mean(twin["lag"]), np.mean(twin["delay"])
    return np.asarray(np.clip(theta, LEAST, MOST))
