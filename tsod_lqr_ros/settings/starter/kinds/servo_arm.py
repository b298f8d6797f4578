"""An arm whose joints all take positions, or all take velocities."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tsod_lqr_ros.identification.dynamics import dynamics_text
from tsod_lqr_ros.plants.models.bodies import chain_of
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant
from tsod_lqr_ros.plants.tuning import RATES, Maker, Tuning, excitation_of
from tsod_lqr_ros.settings.observed import rounded
from tsod_lqr_ros.settings.starter.choices import RecordOptions
from tsod_lqr_ros.settings.starter.commands import SetPoints
from tsod_lqr_ros.settings.starter.kinds.base import Pace
from tsod_lqr_ros.settings.starter.kinds.fixed_base import Arm

_SHARPEST = 4.0  # times the top speed, each second


class ServoArm(Arm):
    """The servos do the quick work and carry the weight, so the controller needs no search and no high rate."""

    commands: SetPoints
    DIFFERENCES = True  # it has no filter that could estimate a velocity

    @staticmethod
    def fits(plant: MujocoPlant, options: RecordOptions) -> bool:
        return plant.description.base == "fixed" and plant.m == len(plant.joints) and plant.servo is not None

    def start_and_stop(self, state: list[str]) -> dict[str, Any]:
        gentle, rated = self.pace(), self.rated_speeds()
        speed = np.where(np.isfinite(rated), rated, gentle.speed)
        swift = {"trajectory_speed": rounded(speed, 3), "trajectory_acceleration": rounded(_SHARPEST * speed, 3)}
        return self.servos_hold(state) | swift

    def pace(self) -> Pace:
        speed = self.speeds(0.5)
        return Pace(speed, 3.0 * speed)

    def tuning(self, make: Maker, hidden: Sequence[int]) -> Tuning:
        rate = self.options.rate or RATES[1]
        q = np.repeat([1.0, 1e-3], self.plant.m)
        r = np.full(self.plant.m, self.commands.COST)
        return Tuning(rate, q, r, excitation_of(make(1 / rate, None), q, r, self.margin()))

    def dynamics(self, tuning: Tuning) -> str:
        plant = self.plant
        assert plant.servo is not None
        chain = chain_of(plant.description, plant.operating_state[: plant.m], 2 * np.pi * plant.servo.bandwidth)
        limits = np.abs(plant.description.limits(plant.joints)).max(axis=1)
        return dynamics_text(replace(chain, effort_limit=np.nan_to_num(limits, posinf=0.0)), plant.joints)
