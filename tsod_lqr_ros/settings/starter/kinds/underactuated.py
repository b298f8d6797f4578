"""A robot on a fixed base with passive joints, such as a cart-pole, a crane or an elastic joint."""

from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Mask
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant
from tsod_lqr_ros.settings.observed import rounded
from tsod_lqr_ros.settings.starter.choices import RecordOptions
from tsod_lqr_ros.settings.starter.kinds.base import Pace
from tsod_lqr_ros.settings.starter.kinds.fixed_base import FixedBase

_BREAKAWAY = 3.0  # times the friction that the model declares


class Underactuated(FixedBase):
    """It has fewer commands than joints, and works near one pose in which the passive joints are in balance."""

    @staticmethod
    def fits(plant: MujocoPlant, options: RecordOptions) -> bool:
        return plant.description.base == "fixed"

    def start_and_stop(self, state: list[str]) -> dict[str, Any]:
        if self.plant.servo is not None:
            return self.servos_hold(state)
        model = self.plant.description.model
        friction = np.array([model.joint(name).frictionloss[0] for name in self.plant.actuated])
        return {"breakaway": rounded(_BREAKAWAY * friction) if friction.any() else []}

    def pace(self) -> Pace | None:
        if self.plant.servo is None:
            return None
        speed = self.speeds(0.5)
        return Pace(speed, speed)

    def counts_turns(self) -> bool:
        """As a reaction wheel needs."""
        return True

    def angles(self) -> Mask:
        return np.asarray(self.angles_without_ends() & np.isfinite(self.bounds()[0]))
