"""The kinds of robot that `record` knows. A new one is a subclass of `Kind` in a file of its own, and an entry here."""

from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant
from tsod_lqr_ros.settings.starter.choices import RecordOptions
from tsod_lqr_ros.settings.starter.kinds.balancer import Balancer
from tsod_lqr_ros.settings.starter.kinds.base import Kind
from tsod_lqr_ros.settings.starter.kinds.effort_arm import EffortArm
from tsod_lqr_ros.settings.starter.kinds.multirotor import Multirotor
from tsod_lqr_ros.settings.starter.kinds.servo_arm import ServoArm
from tsod_lqr_ros.settings.starter.kinds.swinger import Swinger
from tsod_lqr_ros.settings.starter.kinds.underactuated import Underactuated

__all__ = ["KINDS", "Kind", "kind_of"]

KINDS: tuple[type[Kind], ...] = (Swinger, Multirotor, Balancer, EffortArm, ServoArm, Underactuated)


def kind_of(plant: MujocoPlant, options: RecordOptions | None = None) -> Kind:
    """The first that fits."""
    options = options or RecordOptions(plant.description.path)
    return next(kind for kind in KINDS if kind.fits(plant, options))(plant, options)
