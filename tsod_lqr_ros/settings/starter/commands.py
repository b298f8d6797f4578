"""The kinds of command: efforts, velocities and positions. They are apart from the kinds of robot."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant
from tsod_lqr_ros.settings.observed import rounded
from tsod_lqr_ros.settings.starter.topics import joint_signal, output_signal

_SERVO_ROOM = np.pi  # rad or m, or those per second, where the model gives no limit
_SERVO_PACE = 6.0  # 1/s at which a joint on a velocity servo closes its error
_REPORT_CURRENTS = {"ur_robot_driver/URPositionHardwareInterface"}  # hardware plugins whose efforts are in amperes


class Commands(ABC):
    """What the m commands of a plant are, and what follows from that alone."""

    NAME: ClassVar[str]  # of the interface, in ros2_control
    BANDWIDTH_FACTORS: ClassVar[tuple[float, ...]] = (1.0,)  # of a servo, which a first gain must bear
    COUNTS_TURNS: ClassVar[bool] = False  # whether a whole turn of an endless joint changes the command

    def __init__(self, plant: MujocoPlant) -> None:
        self.plant = plant

    def signals(self) -> list[str]:
        return [f"/{self.NAME}_controller/commands:data[{index}]" for index in range(self.plant.m)]

    @abstractmethod
    def guessed_limits(self) -> Array:
        """(2, m), for a model that gives none."""

    @abstractmethod
    def observed(self) -> list[str]:
        """Where another controller's commands can be read."""

    def measured_efforts(self) -> list[str]:
        """Where the driver reports efforts that are not the commands."""
        return []

    def rate_limits(self) -> Array:
        return np.full(self.plant.m, np.inf)

    def safe_command(self, low: Array, high: Array) -> list[float]:
        return rounded(np.clip(0.0, low, high))

    def safe_hold(self, positions: list[str]) -> list[str]:
        """From the signals of the driven joints' positions."""
        return []

    def parameters(self) -> dict[str, Any]:
        """Those that give the simulator its servos."""
        return {}


class Efforts(Commands):
    """Forces or torques, which act at once."""

    NAME = "effort"

    def guessed_limits(self) -> Array:
        most = 2 * np.abs(self.plant.operating_command) + 2 * self.plant.gravity_in_commands()
        return np.array([-most, most])

    def observed(self) -> list[str]:
        return [joint_signal("effort", name) for name in self.plant.actuated]


class SetPoints(Commands):
    """Each driven joint has a servo of its own."""

    COST: ClassVar[float]  # r, for a robot whose joints are all driven, and whose positions each cost 1
    OUTPUT: ClassVar[str]  # their field in a JointTrajectoryPoint

    def guessed_limits(self) -> Array:
        return self.plant.operating_command + np.array([[-_SERVO_ROOM], [_SERVO_ROOM]])

    def observed(self) -> list[str]:
        return [output_signal(self.OUTPUT, name) for name in self.plant.actuated]

    def measured_efforts(self) -> list[str]:
        if _REPORT_CURRENTS & set(self.plant.description.draft.drivers):
            return []
        return [joint_signal("effort", name) for name in self.plant.actuated]

    def parameters(self) -> dict[str, Any]:
        assert self.plant.servo is not None
        return {"command_interface": self.NAME, "servo_bandwidth": self.plant.servo.bandwidth}


class Velocities(SetPoints):
    """A joint's velocity follows its command with a lag."""

    NAME = "velocity"
    OUTPUT = "velocities"
    BANDWIDTH_FACTORS = (0.5, 2.0, 12.0)  # a stepper takes a speed at once
    COST = _SERVO_PACE**-2


class Positions(SetPoints):
    """A joint goes to its command. Zero is then no safe command, so a fault holds the last position."""

    NAME = "position"
    OUTPUT = "positions"
    BANDWIDTH_FACTORS = (1.0, 0.6, 1.6)
    COUNTS_TURNS = True
    COST = 1.0

    def rate_limits(self) -> Array:
        return self.plant.speed_limits()

    def safe_command(self, low: Array, high: Array) -> list[float]:
        return []

    def safe_hold(self, positions: list[str]) -> list[str]:
        return positions


INTERFACES: dict[str, type[Commands]] = {"effort": Efforts, "velocity": Velocities, "position": Positions}


def commands_of(plant: MujocoPlant) -> Commands:
    return INTERFACES[plant.servo.kind if plant.servo else "effort"](plant)
