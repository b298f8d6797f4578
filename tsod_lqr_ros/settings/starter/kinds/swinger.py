"""A robot with passive joints that is to swing itself up."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.identification.swing_up import MOST_JOINTS, Swing, swing_text
from tsod_lqr_ros.learning.bodies.model import RigidBodies
from tsod_lqr_ros.learning.swing.fit import prior_of
from tsod_lqr_ros.learning.swing.model import Limits, SwingModel
from tsod_lqr_ros.learning.swing.search import rest_of, searched
from tsod_lqr_ros.lqr.lapack import spectral_radius
from tsod_lqr_ros.plants.models.bodies import chain_of
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant
from tsod_lqr_ros.plants.tuning import RATES, CostSearch, Maker, Tuning
from tsod_lqr_ros.settings.observed import rounded
from tsod_lqr_ros.settings.parameter_file import HERE
from tsod_lqr_ros.settings.starter.choices import RecordOptions
from tsod_lqr_ros.settings.starter.kinds.underactuated import Underactuated

_FILE = "swing_up.json"
_COARSENESS = 4.0  # a pendulum's encoder seldom has more than 12 bits
_SLOW_RATES, _FALL_PER_STEP = (25.0, 50.0), 0.03
_LIFTED = 0.5  # rad or m between hanging and standing


class Swinger(Underactuated):
    """It is balanced like any other, and its file also has the rigid bodies and a first plan."""

    @staticmethod
    def fits(plant: MujocoPlant, options: RecordOptions) -> bool:
        return options.swing_up

    def check(self) -> None:
        plant = self.plant
        if plant.description.base != "fixed" or plant.m == len(plant.joints):
            raise TsodError("--swing-up is for a fixed base with passive joints. Name the driven ones with --actuated.")
        if plant.servo is not None:
            raise TsodError("--swing-up needs motors that take efforts. Give --command-interface effort.")
        if len(plant.joints) > MOST_JOINTS:
            raise TsodError(f"--swing-up takes up to {MOST_JOINTS} joints, and there are {len(plant.joints)}.")
        if "none" in self.sensed()[: len(plant.joints)]:
            raise TsodError("--swing-up needs the position of every joint to be measured.")
        super().check()

    @cached_property
    def _model(self) -> SwingModel:
        """Before the rate is chosen."""
        plant = self.plant
        pose = plant.operating_state[: len(plant.joints)]
        chain = chain_of(plant.description, pose, 1.0)
        driven = np.array([plant.joints.index(name) for name in plant.actuated])
        low, high = plant.ranges().T
        speed = np.where(np.isin(plant.joints, plant.actuated), self.rated_speeds(), np.inf)
        limits = Limits(low, high, speed, np.abs(super().limits()).min(axis=0))
        rest = rest_of(RigidBodies(chain), driven, limits)
        if np.abs(rest - pose).max() < _LIFTED:
            raise TsodError(
                "The robot hangs at this pose by itself. Give the pose in which it is to stand with --pose."
            )
        if misfit := limits.why_not_between(rest, pose, plant.joints):
            raise TsodError(f"No swing-up fits: {misfit}.")
        return SwingModel(chain, driven, rest, limits, 1 / RATES[-1])

    def limits(self) -> Array:
        """No more than the robot can use, since a limit that was made up would let a fall fling it."""
        return np.outer([-1, 1], self._model.effort)

    def tuning(self, make: Maker, hidden: Sequence[int]) -> Tuning:
        """A slow robot gets a slow rate, at which an encoder's steps make smaller speeds."""
        fastest = np.log(spectral_radius(make(1 / RATES[-1], None).model()[0])) * RATES[-1]
        slow = next((rate for rate in _SLOW_RATES if fastest / rate < _FALL_PER_STEP), None)
        return CostSearch(make, self.margin(), hidden, coarseness=_COARSENESS).tuning(self.options.rate or slow)

    def start_and_stop(self, state: list[str]) -> dict[str, Any]:
        hanging = np.append(self._model.rest, 0 * self._model.rest)
        return super().start_and_stop(state) | {"swing_up": f"{HERE}/{_FILE}", "initial_state": rounded(hanging, 6)}

    def bounds(self) -> Array:
        """The turns of a driven joint are not counted if gravity pulls on it. It has fallen halfway down."""
        model, pose = self._model, self._model.bodies.chain.pose
        lift = np.abs(model.rest - pose)
        fallen = pose + np.outer([-1, 1], np.where(lift > _LIFTED, lift / 2, np.inf))
        return np.where(model.revolves & np.isin(self.plant.joints, self.plant.actuated), fallen, super().bounds())

    def angles(self) -> Mask:
        return np.asarray(super().angles() | self._model.revolves)

    def start(self) -> Array:
        return self._model.rest

    def files(self, values: Mapping[str, Any]) -> dict[str, str]:
        first, joints = self._model, self.plant.joints
        model = SwingModel(
            first.bodies.chain, first.driven, first.rest, first.limits._replace(effort=first.effort), 1 / values["rate"]
        )
        plan, misfit = searched(model, prior_of(model))
        if not misfit.share <= 1:
            raise TsodError(f"No swing-up fits: {misfit.words(model, joints)}.")
        return {_FILE: swing_text(Swing(model.bodies.chain, joints, model.driven, *model.limits[:3], plan))}
