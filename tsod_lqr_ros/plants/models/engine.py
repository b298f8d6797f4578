"""MuJoCo, or a message that says how to get it."""

from tsod_lqr_ros.errors import TsodError

try:
    import mujoco
except ImportError:
    raise TsodError("This needs MuJoCo: pip install mujoco, or install this package with its extra 'mujoco'.") from None

__all__ = ["mujoco"]
