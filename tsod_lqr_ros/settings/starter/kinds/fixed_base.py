"""What the kinds whose base is fixed to the world have in common."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.plants.models.draft import ENDLESS
from tsod_lqr_ros.plants.tuning import reach_of
from tsod_lqr_ros.settings.starter.kinds.base import Kind
from tsod_lqr_ros.settings.starter.moveit import moveit_files
from tsod_lqr_ros.settings.starter.topics import joint_signal


class FixedBase(Kind):
    """The coordinates are joints, and /joint_states gives them."""

    DIFFERENCES: ClassVar[bool] = False  # whether a velocity with no sensor is its position's rate, and not estimated

    def state(self) -> list[str]:
        return [joint_signal(field, name) for field in ("position", "velocity") for name in self.plant.joints]

    def sensed(self) -> list[str]:
        positions = []
        velocities = []
        for name in self.plant.joints:
            sensors = self.plant.description.draft.sensed.get(name, ["position", "velocity"])
            sensors = [] if name in self.options.unmeasured else sensors
            position = joint_signal("position", name) if "position" in sensors else "none"
            stand_in = f"rate({position})" if self.DIFFERENCES and "position" in sensors else "none"
            positions.append(position)
            velocities.append(joint_signal("velocity", name) if "velocity" in sensors else stand_in)
        return positions + velocities

    def counts_turns(self) -> bool:
        """Whether a driven joint with no ends is elsewhere after a whole turn."""
        return self.commands.COUNTS_TURNS

    def endless(self) -> Mask:
        driven = [self.plant.joints.index(name) for name in self.plant.actuated]
        return np.asarray(self.angles_without_ends()[driven] & self.commands.COUNTS_TURNS)

    def bounds(self) -> Array:
        """Bounds beyond ±π have a joint's turns counted."""
        counted = self.angles_without_ends() & np.isin(self.plant.joints, self.plant.actuated) & self.counts_turns()
        return np.where(counted, [[-ENDLESS], [ENDLESS]], super().bounds())

    def angles_without_ends(self) -> Mask:
        return np.asarray(np.isinf(self.plant.ranges()[:, 0]) & (self.plant.slides() == 0))

    def rated_speeds(self) -> Array:
        """Each joint's top speed; infinite where the model gives none."""
        return np.array([self.plant.description.draft.speeds.get(name, math.inf) for name in self.plant.joints])

    def speeds(self, share: float) -> Array:
        """That share of the rated speeds, but at most one reach each second for a slide, and two for a hinge."""
        most = np.where(self.plant.slides(), 1.0, 2.0) * reach_of(self.plant)
        return np.asarray(np.minimum(share * self.rated_speeds(), most))

    def servos_hold(self, state: list[str]) -> dict[str, Any]:
        """`start_and_stop`, where the driven joints have servos: they stay where control finds them."""
        positions = [state[self.plant.joints.index(name)] for name in self.plant.actuated]
        if "none" in positions:
            raise TsodError("A joint that takes positions or velocities must have its position measured.")
        return {"hold_at_start": positions, "safe_hold": self.commands.safe_hold(positions)}


class Arm(FixedBase):
    """Every joint is driven, so it can follow any path that MoveIt plans."""

    def angles(self) -> Mask:
        return self.angles_without_ends()

    def files(self, values: Mapping[str, Any]) -> dict[str, str]:
        files = moveit_files(self.plant.joints, values, self.options.moveit_config)
        return {f"moveit/{name}": text for name, text in files.items()}
