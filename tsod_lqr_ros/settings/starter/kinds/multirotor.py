"""A multirotor."""

from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant
from tsod_lqr_ros.settings.starter.choices import RecordOptions
from tsod_lqr_ros.settings.starter.kinds.base import Kind, Pace
from tsod_lqr_ros.settings.starter.topics import imu_rate, imu_tilt, weighted_sum

_YAW = 5


class Multirotor(Kind):
    """The coordinates are x, y, z, roll, pitch and yaw. The commands are thrusts, or one thrust and three torques."""

    @staticmethod
    def fits(plant: MujocoPlant, options: RecordOptions) -> bool:
        return plant.description.base == "free"

    def state(self) -> list[str]:
        """An IMU's yaw has a zero of its own, in which the position would point the wrong way, so it is odometry's."""
        imu = self.plant.description.imu
        return [
            *(f"/odom:pose.pose.position.{axis}" for axis in "xyz"),
            imu_tilt(imu, 0),
            imu_tilt(imu, 1),
            "/odom:pose.pose.orientation.yaw",
            *(f"/odom:twist.twist.linear.{axis}" for axis in "xyz"),
            *(weighted_sum(*imu_rate(imu, axis)) for axis in range(3)),
        ]

    def command(self) -> list[str]:
        if self.plant.description.draft.rotors:
            return [f"/rotor_controller/commands:data[{index}]" for index in range(self.plant.m)]
        return ["/wrench:force.z", *(f"/wrench:torque.{axis}" for axis in "xyz")]

    def start_and_stop(self, state: list[str]) -> dict[str, Any]:
        """A trajectory's limits are wide, since the controller slows it to what the vehicle can fly."""
        return {
            "safe_action": "descend",
            "multirotor": True,
            "hold_at_start": [*state[:3], state[_YAW]],
            "trajectory_speed": [10.0, 10.0, 3.0, 2.0, 2.0, 2.0],
            "trajectory_acceleration": [12.0, 12.0, 6.0, 4.0, 4.0, 4.0],
        }

    def pace(self) -> Pace:
        return Pace(np.repeat([1.0, 2.0], 3), np.repeat([1.0, 4.0], 3))

    def guessed_limits(self) -> Array:
        """A thrust goes from nothing to twice what hovering needs."""
        holding = self.plant.operating_command
        room = np.where(holding > 0.1 * holding.max(), holding, 0.25 * self.plant.gravity_in_commands())
        return np.array([holding - room, holding + room])

    def angles(self) -> Mask:
        return np.asarray(np.arange(len(self.plant.joints)) == _YAW)
