"""Checked conversion of users' numbers to arrays, and the limits on their size."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tsod_lqr_ros.errors import TsodError

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Snapshot = dict[str, Any]

MAX_STATES = 48
MAX_COMMANDS = 16
MAX_SOURCES = 16
MAX_DELAY_STEPS = 50


def check_dimensions(states: int, commands: int) -> None:
    for name, size, most in (("states", states, MAX_STATES), ("commands", commands, MAX_COMMANDS)):
        if not 1 <= size <= most:
            raise TsodError(f"There are {size} {name}; the limit is 1 to {most}.")


def as_floats(name: str, value: ArrayLike) -> Array:
    """A float copy of `value`."""
    try:
        array = np.array(value)
        if array.dtype.kind != "c":
            return array if array.dtype == np.float64 else array.astype(float)
    except (TypeError, ValueError) as error:
        raise TsodError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.imag.any():
        raise TsodError(f"{name} must be real, but holds complex numbers.")
    return np.array(array.real, dtype=float)


def as_array(name: str, value: ArrayLike, *, infinite: bool = False) -> Array:
    """A float copy of `value`, with no NaN, and no infinity unless that is allowed."""
    array = as_floats(name, value)
    if np.isnan(array).any() if infinite else not np.isfinite(array).all():
        raise TsodError(f"{name} must be finite, but holds NaN or infinity.")
    return array


def as_vector(name: str, value: ArrayLike, size: int, *, infinite: bool = False) -> Array:
    """A vector of `size` entries. A bare number stands for all of them."""
    array = as_array(name, value, infinite=infinite)
    if array.ndim == 0:
        return np.full(size, array)
    if array.shape != (size,):
        raise TsodError(f"{name} must have shape ({size},), but has shape {array.shape}.")
    return array


def as_matrix(name: str, value: ArrayLike, rows: int, columns: int) -> Array:
    """A matrix, given as such or flat, row by row, as ROS parameters must be."""
    array = as_array(name, value)
    if array.ndim <= 1 and array.size == rows * columns:
        return array.reshape(rows, columns)
    if array.shape != (rows, columns):
        raise TsodError(f"{name} must have shape ({rows}, {columns}), but has shape {array.shape}.")
    return array


def as_cost(name: str, value: ArrayLike, size: int, *, semi: bool = False) -> Array:
    """A symmetric positive definite, or `semi`-definite, matrix, from a number, a diagonal or the whole matrix."""
    array = as_array(name, value)
    if array.ndim == 0 or array.shape == (size,):
        array = np.eye(size) * array
    elif array.ndim == 1 and array.size != size * size:
        raise TsodError(
            f"{name} must have {size} entries (a diagonal) or {size * size} (a matrix, row by row), "
            f"but has {array.size}."
        )
    matrix = as_matrix(name, array, size, size)
    diagonal = np.diag(matrix)
    kind = "positive semi-definite" if semi else "positive definite"
    if (diagonal < 0).any() or not (diagonal.any() if semi else diagonal.all()):
        unmet = "positive definite, or semi-definite and not zero" if semi else kind
        raise TsodError(f"{name} must be {unmet}, but its diagonal holds {diagonal.min():g}.")
    size_of = np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max()))
    unitless = matrix / np.outer(size_of, size_of)
    if not np.allclose(unitless, unitless.T, rtol=0, atol=1e-9):
        raise TsodError(f"{name} must be symmetric and {kind}, but is not symmetric.")
    if np.linalg.eigvalsh(unitless)[0] <= (-1e-10 if semi else 1e-14):
        raise TsodError(f"{name} must be {kind}, but has the eigenvalue {np.linalg.eigvalsh(matrix)[0]:g}.")
    return (matrix + matrix.T) / 2


def check_range(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise TsodError(f"{name} must be between {low:g} and {high:g}, but is {value}.")


def wrap_angle(angle: Array) -> Array:
    """The same angles in [-π, π)."""
    return (angle + np.pi) % (2 * np.pi) - np.pi
