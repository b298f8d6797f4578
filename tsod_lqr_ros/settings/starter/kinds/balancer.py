"""A robot that balances on two wheels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant
from tsod_lqr_ros.plants.tuning import CostSearch, Maker, Tuning
from tsod_lqr_ros.settings.starter.choices import RecordOptions
from tsod_lqr_ros.settings.starter.commands import Positions
from tsod_lqr_ros.settings.starter.kinds.base import Kind, Pace
from tsod_lqr_ros.settings.starter.topics import imu_rate, imu_tilt, joint_signal, weighted_sum

_WHEEL_SPEED = 2.0  # m/s, of a wheel on a velocity servo, where the model gives no limit
_TRACTION = 8.0  # m/s² that such a wheel may be asked for


class Balancer(Kind):
    """The coordinates are travel, lean and heading. They come from the wheels' encoders and an IMU."""

    def __init__(self, plant: MujocoPlant, options: RecordOptions) -> None:
        super().__init__(plant, options)
        assert plant.description.axle is not None
        self._axle = plant.description.axle

    @staticmethod
    def fits(plant: MujocoPlant, options: RecordOptions) -> bool:
        return plant.description.base == "wheeled"

    def check(self) -> None:
        if isinstance(self.commands, Positions):
            raise TsodError("A balancer's wheels must take efforts or velocities. Give --command-interface.")
        super().check()

    def state(self) -> list[str]:
        imu = self.plant.description.imu
        lean = [(1.0, imu_tilt(imu, self._axle.along))]
        return self._signals("position", lean) + self._signals("velocity", imu_rate(imu, self._axle.along))

    def _signals(self, field: str, lean: list[tuple[float, str]]) -> list[str]:
        """The encoders turn with the body, so its lean is added to the travel."""
        radius = self._axle.radius
        wheels = [(wheel, joint_signal(field, wheel.joint)) for wheel in self._axle.wheels]
        travel = [(wheel.sign * radius / 2, signal) for wheel, signal in wheels]
        travel += [(radius * weight, signal) for weight, signal in lean]
        heading = [(-wheel.sign * radius / (2 * wheel.left), signal) for wheel, signal in wheels]
        return [weighted_sum(*terms) for terms in (travel, lean, heading)]

    def sensed(self) -> list[str]:
        state = self.state()
        for name in self.plant.actuated:
            if "velocity" not in self.plant.description.draft.sensed.get(name, ["velocity"]):
                rate = f"rate({joint_signal('position', name)})"
                state = [text.replace(joint_signal("velocity", name), rate) for text in state]
        return state

    def reference(self) -> dict[str, Any]:
        twist = ["/cmd_vel:linear.x", "none", "/cmd_vel:angular.z"]
        return {"reference": ["none"] * 3 + twist, "reference_timeout": 0.5}

    def start_and_stop(self, state: list[str]) -> dict[str, Any]:
        return {"hold_at_start": [state[0], state[2]]}

    def pace(self) -> Pace:
        """On servos it is gentler, since its commands must stay clear of their rate limit."""
        return Pace(np.array([1.0, 2.0, 2.0]), np.array([1.0, 4.0, 4.0]) / (2 if self.plant.servo else 1))

    def guessed_limits(self) -> Array:
        if self.plant.servo is None:
            return super().guessed_limits()
        return self.plant.operating_command + np.array([[-1], [1]]) * _WHEEL_SPEED / self._axle.radius

    def rate_limits(self) -> Array:
        """A wheel that slips seems to be fast already, and so is told to go faster."""
        return np.full(self.plant.m, _TRACTION / self._axle.radius if self.plant.servo else np.inf)

    def tuning(self, make: Maker, hidden: Sequence[int]) -> Tuning:
        """On servos, a prompt gyro beside late wheels can ring."""
        gyro = np.array([self._axle.radius, 1, 0]) if self.plant.servo else None
        return CostSearch(make, self.margin(), hidden, self.rate_limits(), gyro).tuning(self.options.rate)
