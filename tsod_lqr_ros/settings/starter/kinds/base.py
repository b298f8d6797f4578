"""What `record` asks of a kind of robot."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.plants.models.draft import ENDLESS
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant
from tsod_lqr_ros.plants.tuning import CostSearch, Maker, Tuning, pulled, reach_of
from tsod_lqr_ros.settings.starter.choices import RecordOptions
from tsod_lqr_ros.settings.starter.commands import commands_of

_FALLEN = 1.0  # rad from the pose, for an angle that must be balanced
_GIVE = 0.03  # of a joint's reach, by which it may pass its stop: stops yield, and encoders are never zeroed exactly


class Pace(NamedTuple):
    """How fast the reference moves each coordinate."""

    speed: Array
    acceleration: Array


class Kind(ABC):
    """A robot with k coordinates and m commands. Its state is the coordinates, and then their velocities.

    A kind writes the four abstract methods. The others suit a robot that must be balanced, and may be replaced.
    """

    def __init__(self, plant: MujocoPlant, options: RecordOptions) -> None:
        self.plant = plant
        self.options = options
        self.commands = commands_of(plant)

    @staticmethod
    @abstractmethod
    def fits(plant: MujocoPlant, options: RecordOptions) -> bool:
        """Whether the robot is of this kind."""

    @abstractmethod
    def state(self) -> list[str]:
        """The 2k signals of a robot that has every sensor."""

    @abstractmethod
    def start_and_stop(self, state: list[str]) -> dict[str, Any]:
        """The parameters that say how control begins, and what a fault brings. `state` is as `sensed` gives it."""

    @abstractmethod
    def pace(self) -> Pace | None:
        """None leaves it to the controller."""

    def check(self) -> None:
        """Refuses the options that are not for this kind."""
        if self.options.driver_adds_gravity:
            raise TsodError("--driver-adds-gravity is for an arm whose joints all take efforts.")
        if self.options.unmeasured and self.plant.description.base != "fixed":
            raise TsodError("--unmeasured is for the joints of a robot whose base is fixed.")

    def sensed(self) -> list[str]:
        """`state`, from only the sensors that the robot has."""
        return self.state()

    def command(self) -> list[str]:
        return self.commands.signals()

    def reference(self) -> dict[str, Any]:
        """The parameters of a topic that the robot follows."""
        return {}

    def guessed_limits(self) -> Array:
        """Of the commands, (2, m), for a model that gives none."""
        return self.commands.guessed_limits()

    def limits(self) -> Array:
        given = self.plant.command_limits()
        return np.where(np.isfinite(given), given, self.guessed_limits())

    def endless(self) -> Mask:
        """The commands that are the angles of joints with no ends."""
        return np.zeros(self.plant.m, dtype=bool)

    def allowed(self) -> Array:
        """`limits`, for the file. An endless joint is tuned for half a turn, and may be sent anywhere."""
        return np.where(self.endless(), [[-ENDLESS], [ENDLESS]], self.limits())

    def margin(self) -> Array:
        """From each holding command to its nearer limit."""
        return np.asarray(np.abs(self.limits() - self.plant.operating_command).min(axis=0))

    def rate_limits(self) -> Array:
        """Of each command, per second."""
        return self.commands.rate_limits()

    def tuning(self, make: Maker, hidden: Sequence[int]) -> Tuning:
        """`hidden` are the states that nothing measures."""
        return CostSearch(make, self.margin(), hidden).tuning(self.options.rate)

    def bounds(self) -> Array:
        """Of the coordinates, (2, k): the joints' ranges. An angle that is balanced has fallen well before that."""
        plant = self.plant
        reach = reach_of(plant)
        pose = plant.operating_state[: len(reach)]
        low, high = plant.ranges().T + _GIVE * np.array([-reach, reach])
        at_a_stop = np.isin(plant.joints, plant.at_a_stop)
        low = np.where(at_a_stop, np.minimum(low, pose - reach), low)
        high = np.where(at_a_stop, np.maximum(high, pose + reach), high)
        passive = ~np.isin(plant.joints, plant.actuated)
        leans = passive & (plant.slides() == 0) & pulled(plant, plant.model()[0][len(reach) :, : len(reach)])
        return np.where(leans, [np.maximum(low, pose - _FALLEN), np.minimum(high, pose + _FALLEN)], [low, high])

    def angles(self) -> Mask:
        """The coordinates whose signals wrap at 2π."""
        return np.zeros(len(self.plant.joints), dtype=bool)

    def start(self) -> Array:
        """The coordinates at which a simulated robot begins."""
        return self.plant.operating_state[: len(self.plant.joints)]

    def dynamics(self, tuning: Tuning) -> str:
        """The text of dynamics.json, for a kind that is controlled through its rigid bodies."""
        return ""

    def files(self, values: Mapping[str, Any]) -> dict[str, str]:
        """More files for the folder, by their paths. `values` are the finished parameters."""
        return {}
