"""The way into kernel.c, which is compiled when the package is installed."""

import ctypes
from importlib.util import find_spec
from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import MAX_COMMANDS, MAX_STATES, Array

FOLLOWS, WAKE, WEIGHT, FLAGS = range(4)  # a row's flags, which stand after its state and command
BEGINS = -1.0  # as FOLLOWS, where the commands before the row are not known
SUDDEN = -1.0  # as WAKE, where the load was not followed after a sudden error
HELD = -2.0  # or by order
COASTS = -3.0  # as WAKE, where a run over rows is to predict on without the measurement
END, MEAN, EARLY = range(3)
_PAST = 64
_TYPES = {"p": ctypes.c_void_p, "i": ctypes.c_int}

_spec = find_spec("tsod_lqr_ros.learning.twin._kernel")
if _spec is None or _spec.origin is None:
    raise ImportError("tsod_lqr_ros is not built. Run `colcon build` or `pip install`; both need a C compiler.")
# Calls from the loop are too short to be worth letting go of the interpreter.
_SHORT = ctypes.PyDLL(_spec.origin)
_LONG = ctypes.CDLL(_spec.origin)


def _function(library: ctypes.CDLL, name: str, arguments: str, result: Any = None) -> Any:
    function = getattr(library, name)
    function.argtypes = [_TYPES[kind] for kind in arguments]
    function.restype = result
    return function


remember = _function(_SHORT, "remember", "ppi")
fly_measure = _function(_SHORT, "fly_measure", "pppi")
fly_command = _function(_SHORT, "fly_command", "pppppip")
fly_predict = _function(_SHORT, "fly_predict", "pppp")
_drive_weights = _function(_SHORT, "drive_weights", "ippp")
_run_filters = _function(_LONG, "run_filters", "piipiipp")
_rehearse = _function(_LONG, "rehearse", "pppppppppi", ctypes.c_double)

_STATES = (np.float64, MAX_STATES)
_COMMANDS = (np.float64, MAX_COMMANDS)
FILTER = np.dtype(
    [("x", *_STATES), ("motor", *_COMMANDS), ("rubbed", np.float64, MAX_COMMANDS + MAX_STATES // 2)]
    + [(name, *_STATES) for name in ("load", "error", "mean", "square", "seen")]
    + [(name, *_COMMANDS) for name in ("helped", "push", "stuck", "anchor", "credit", "needed")]
    + [(name, np.float64) for name in ("load_gain", "watched", "cost", "head")]
    + [("past", np.float64, (_PAST, MAX_COMMANDS))]
)
FILTER_SIZE = FILTER.itemsize // 8
if _SHORT.filter_size() != FILTER_SIZE:
    raise ImportError("tsod_lqr_ros was built from other sources. Build or install it again.")


def address(array: Array) -> int:
    """Of a contiguous array of doubles, which the caller must keep alive."""
    return int(array.ctypes.data)


def part(filter_state: Array, name: str, size: int) -> Array:
    """A view of one of the filter's fields."""
    start = FILTER.fields[name][1] // 8  # type: ignore[index]
    return filter_state[start : start + size]


def drive_weights(lag: Array, delay: Array) -> Array:
    """(…, END/MEAN/EARLY, motor/older/newer): a drive's effort over a period, from its state and two commands."""
    lag = np.ascontiguousarray(lag)
    delay = np.ascontiguousarray(delay)
    weights = np.empty((*lag.shape, 3, 3))
    _drive_weights(lag.size, address(lag), address(delay), address(weights))
    return weights


def run_filters(twins: Array, rows: Array) -> tuple[Array, Array]:
    """For packed twins: their errors in predicting the rows, (twins, rows, n), and their last loads, (twins, n)."""
    n = int(twins[0, 0])
    twins = np.ascontiguousarray(twins)
    rows = np.ascontiguousarray(rows)
    errors = np.empty((len(twins), len(rows), n))
    loads = np.empty((len(twins), n))
    _run_filters(address(twins), *twins.shape, address(rows), *rows.shape, address(errors), address(loads))
    return errors, loads


def rehearse(*arrays: Array) -> float:
    """Takes the arrays of `rehearse` in kernel.c, of which the errors come last."""
    arrays = tuple(map(np.ascontiguousarray, arrays))
    return float(_rehearse(*map(address, arrays), len(arrays[-1])))
