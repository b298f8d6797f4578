"""An arm whose joints all take efforts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tsod_lqr_ros.identification.dynamics import dynamics_text
from tsod_lqr_ros.plants.models.bodies import chain_of
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant
from tsod_lqr_ros.plants.tuning import RATES, Maker, Tuning, excitation_of, reach_of, ticks_of
from tsod_lqr_ros.settings.observed import rounded
from tsod_lqr_ros.settings.starter.choices import RecordOptions
from tsod_lqr_ros.settings.starter.kinds.base import Pace
from tsod_lqr_ros.settings.starter.kinds.fixed_base import Arm

_BANDWIDTH = 30.0  # rad/s
_PER_STEP = 0.15  # bandwidth times period
_MASS_ERROR = 0.25  # of each mass, which the feedback must bear
_ROTOR = 0.01  # of a joint's limit, for each rad/s²
_DRIVES = 0.75  # of the effort that is left beside gravity
_SHARPEST = 6.0  # times the top speed, each second
_SAG = 0.1  # of a joint's reach, which that error may cause


class EffortArm(Arm):
    """M(q) q̈ + c(q, q̇) + g(q) = u. The controller has the rigid bodies, for its feed-forward and its safe hold."""

    DIFFERENCES = True  # the safe hold needs a velocity without the filter

    @staticmethod
    def fits(plant: MujocoPlant, options: RecordOptions) -> bool:
        return plant.description.base == "fixed" and plant.m == len(plant.joints) and plant.servo is None

    def check(self) -> None:
        """It takes every option."""

    def start_and_stop(self, state: list[str]) -> dict[str, Any]:
        speeds = self.rated_speeds()
        return {
            "safe_action": "hold",
            "hold_at_start": state[: self.plant.m],
            "speed_limit": speeds.tolist() if np.isfinite(speeds).any() else [],
            **self._trajectory_pace(),
        }

    def _trajectory_pace(self) -> dict[str, Any]:
        """As fast as the joints are rated, and as hard as the motors can drive a geared arm near its pose."""
        gentle, rated = self.pace(), self.rated_speeds()
        speed = np.where(np.isfinite(rated), rated, gentle.speed)
        inertia = self.plant.inertia() + np.diag(_ROTOR * np.abs(self.limits()).max(axis=0))
        per_second = min((_DRIVES * self.margin() / np.linalg.norm(inertia * speed, axis=1)).min(), _SHARPEST)
        acceleration = np.maximum(per_second * speed, gentle.acceleration)
        return {"trajectory_speed": rounded(speed, 3), "trajectory_acceleration": rounded(acceleration, 3)}

    def pace(self) -> Pace:
        """With every joint speeding up at once, each motor keeps most of its strength for gravity and errors."""
        speed = self.speeds(1.0)
        spare = self.margin() / 3
        per_second = min((spare / (np.abs(self.plant.inertia()) @ speed)).min(), 3.0)
        return Pace(speed, per_second * speed)

    def tuning(self, make: Maker, hidden: Sequence[int]) -> Tuning:
        """R is shaped by the mass matrix, so that a wrist and a shoulder settle equally fast."""
        plant = make(1 / (self.options.rate or RATES[-1]), None)
        inertia = plant.inertia()
        damping = plant.damping()
        falling = np.abs(np.linalg.solve(inertia + damping / _BANDWIDTH, plant.statics(plant.operating_state)[0]))
        bandwidth = max(_BANDWIDTH, float(np.sqrt(_MASS_ERROR * falling / (_SAG * reach_of(plant))).max()))
        rate = self.options.rate or next((rate for rate in RATES if bandwidth <= _PER_STEP * rate), RATES[-1])
        # One step of an encoder, differenced, must not ask for much of a motor.
        jolt = (np.abs(inertia) * ticks_of(plant)).max(axis=1) * rate * 3**0.5
        bandwidth = min(_PER_STEP * rate, 1.25 * bandwidth, float((0.2 * self.margin() / jolt).min()))
        compliance = np.linalg.inv(bandwidth**2 * inertia + bandwidth * damping)
        q = np.repeat([1.0, bandwidth**-2], plant.m)
        r = compliance.T @ compliance
        return Tuning(rate, q, r, excitation_of(make(1 / rate, None), q, r, self.margin()), bandwidth)

    def dynamics(self, tuning: Tuning) -> str:
        pose = self.plant.operating_state[: self.plant.m]
        return dynamics_text(chain_of(self.plant.description, pose, tuning.bandwidth), self.plant.joints)
