"""Thompson sampling with offline data for LQR. Nothing exported here needs ROS."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tsod_lqr_ros.errors import TsodError

if TYPE_CHECKING:
    from tsod_lqr_ros.guarded import GuardedLqr
    from tsod_lqr_ros.learning.offline import OfflineSource
    from tsod_lqr_ros.learning.tsod import TsodLqr
    from tsod_lqr_ros.lqr.riccati import solve_lqr

__all__ = ["GuardedLqr", "OfflineSource", "TsodError", "TsodLqr", "solve_lqr"]
__version__ = "0.1.0"

_MODULES = {
    "GuardedLqr": "guarded",
    "OfflineSource": "learning.offline",
    "TsodLqr": "learning.tsod",
    "solve_lqr": "lqr.riccati",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the executables can limit BLAS threads before NumPy loads.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
