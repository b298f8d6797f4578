"""MuJoCo, or a message that says how to get it."""

import logging

from tsod_lqr_ros.errors import TsodError

try:
    import mujoco
except ImportError:
    raise TsodError("This needs MuJoCo: pip install mujoco, or install this package with its extra 'mujoco'.") from None

# MuJoCo's own handler writes MUJOCO_LOG.TXT into the working folder.
if mujoco.get_mju_user_warning() is None:
    mujoco.set_mju_user_warning(logging.getLogger("mujoco").warning)

__all__ = ["mujoco"]
