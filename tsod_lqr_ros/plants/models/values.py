"""Numbers and rotations as descriptions write them. `what` names the place, for the error."""

import warnings

import numpy as np
from scipy.spatial.transform import Rotation

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.errors import TsodError

LARGEST = 1e30  # the products of larger numbers overflow


def numbers(text: str, count: int, what: str, infinite: bool = False) -> Array:
    try:
        values = np.array(text.split(), dtype=float)
    except ValueError:
        values = np.zeros(0)
    if len(values) != count or np.isnan(values).any():
        raise TsodError(f"{what} must hold {count} number{'s' * (count > 1)}, but holds '{text[:60]}'.")
    if not infinite and np.abs(values).max() > LARGEST:
        raise TsodError(f"{what} must be finite, and below {LARGEST:g}, but holds '{text[:60]}'.")
    return values


def direction(values: Array, what: str) -> Array:
    """An axis or a quaternion, of unit length."""
    if (length := np.linalg.norm(values)) < 1e-12:
        raise TsodError(f"{what} is all zeros, and so has no direction.")
    return np.asarray(values / length)


def words(values: Array) -> str:
    return " ".join(map(repr, np.ravel(values).tolist()))


def roll_pitch_yaw(rotation: Rotation) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # in gimbal lock, the angles still give the same rotation
        return np.asarray(rotation.as_euler("xyz"))
