"""An arm whose joints all take positions, or all take velocities."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant
from tsod_lqr_ros.plants.tuning import RATES, Maker, Tuning, excitation_of
from tsod_lqr_ros.settings.starter.choices import RecordOptions
from tsod_lqr_ros.settings.starter.commands import SetPoints
from tsod_lqr_ros.settings.starter.kinds.base import Pace
from tsod_lqr_ros.settings.starter.kinds.fixed_base import Arm


class ServoArm(Arm):
    """The servos do the quick work and carry the weight, so the controller needs no search and no high rate."""

    commands: SetPoints

    @staticmethod
    def fits(plant: MujocoPlant, options: RecordOptions) -> bool:
        return plant.description.base == "fixed" and plant.m == len(plant.joints) and plant.servo is not None

    def start_and_stop(self, state: list[str]) -> dict[str, Any]:
        return self.servos_hold(state)

    def pace(self) -> Pace:
        speed = self.speeds(0.5)
        return Pace(speed, 3.0 * speed)

    def tuning(self, make: Maker, hidden: Sequence[int]) -> Tuning:
        rate = self.options.rate or RATES[1]
        q = np.repeat([1.0, 1e-3], self.plant.m)
        r = np.full(self.plant.m, self.commands.COST)
        return Tuning(rate, q, r, excitation_of(make(1 / rate, None), q, r, self.margin()))
