"""A description as the rigid-body belief sees it, with the link and the joint that each parameter is written to."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.learning.bodies.model import PER_BODY, RigidBodies
from tsod_lqr_ros.plants.models.bodies import chain_of
from tsod_lqr_ros.plants.models.description import GRIPPER, Description, Survey
from tsod_lqr_ros.plants.models.engine import mujoco

_GRAVITY = 9.81
_FINGER = 0.02  # of the mass that moves


def movable_joints(survey: Survey) -> list[str]:
    """Those that have a coordinate of their own, and move some mass."""
    weightless = survey.weightless()
    return [name for name in survey.joints if name not in survey.draft.mimics and name not in weightless]


def driven_joints(survey: Survey) -> list[str]:
    """Empty if the description says nothing of any motor."""
    mimics = survey.draft.mimics
    return [mimics[name].leader if name in mimics else name for name in survey.draft.driven]


def finger_joints(survey: Survey) -> list[str]:
    """Those that are named as a gripper's, or move too little mass to matter to the arm."""
    model = survey.model
    carried = {name: model.body_subtreemass[model.joint(name).bodyid[0]] for name in movable_joints(survey)}
    return [name for name, mass in carried.items() if GRIPPER.search(name) or mass < _FINGER * max(carried.values())]


def arm_joints(survey: Survey) -> list[str]:
    """Those that a trajectory moves."""
    joints = [name for name in movable_joints(survey) if not GRIPPER.search(name)] or movable_joints(survey)
    if passive := [name for name in joints if name not in (driven_joints(survey) or joints)]:
        raise TsodError(f"No trajectory can be played on a robot with passive joints: {', '.join(passive)}.")
    return joints


def assembled(survey: Survey, joints: Sequence[str]) -> Description:
    """All other joints are locked where the description has them."""
    others = [name for name in survey.joints if name not in joints and name not in survey.draft.mimics]
    locked = {name: survey.draft.home.get(name, float(survey.model.joint(name).qpos0[0])) for name in others}
    return survey.assemble("fixed", locked, list(joints))


def _limits_of_motion(description: Description) -> tuple[Array, Array]:
    """Each joint's range, (n, 2), and speed, (n,), within its soft limits and those of the joints that mimic it."""
    model, draft, names = description.model, description.draft, description.coordinates.names
    ranges, speeds = np.tile([-np.inf, np.inf], (len(names), 1)), np.full(len(names), np.inf)
    for joint in map(model.joint, range(model.njnt)):
        leader, factor, offset = draft.mimics.get(joint.name, (joint.name, 1.0, 0.0))
        if leader in names and factor:
            place = names.index(leader)
            speeds[place] = min(speeds[place], draft.speeds.get(joint.name, np.inf) / abs(factor))
            for own in (joint.range if joint.limited[0] else None, draft.soft_ranges.get(joint.name)):
                if own is not None:
                    low, high = np.sort((np.array(own) - offset) / factor)
                    ranges[place] = max(ranges[place, 0], low), min(ranges[place, 1], high)
    return ranges, speeds


class Robot:
    """`described` is the description's θ. Its dry friction is the whole, and its damping and rotors are zero, since θ
    counts those beyond the description's.

    With `torque_sensors` the efforts are measured behind the gears, so the description's gears are left out.
    """

    def __init__(self, description: Description, gravity_added: bool = False, torque_sensors: bool = False) -> None:
        model, coordinates = description.model, description.coordinates
        self.description = description
        self.torque_sensors = torque_sensors
        self.joints: list[str] = coordinates.names
        dofs = coordinates.dofs
        self.ranges, self.speeds = _limits_of_motion(description)
        self.slides = model.jnt_type[dofs] == mujoco.mjtJoint.mjJNT_SLIDE
        self.limit = np.abs(description.limits(self.joints)).max(axis=1)
        chain = chain_of(description, model.qpos0[dofs], 1.0)
        geared = float(not torque_sensors)
        chain = replace(chain, armature=geared * chain.armature, damping=geared * chain.damping)
        bodies = self.bodies = RigidBodies(chain, gravity_added)
        self.described = bodies.described.copy()
        self.described[bodies.dry] = geared * model.dof_frictionloss @ np.abs(coordinates.spread)
        self.gears = slice(bodies.viscous.start, bodies.rotor.stop)
        own = geared * np.concatenate(
            [part[dofs] for part in (model.dof_damping, model.dof_frictionloss, model.dof_armature)]
        )
        self.least_gears = self.described[self.gears] - own  # at which each joint's own value is zero
        self.carriers = sorted(set(chain.carriers))  # the joints on which some mass hangs
        self.body_ids = np.flatnonzero((model.body_weldid > 0) & (model.body_mass > 1e-9))
        self.hand: str = model.body(self.body_ids[-1]).name or "the last link"

    @staticmethod
    def place_of(carrier: int) -> slice:
        return slice(PER_BODY * carrier, PER_BODY * (carrier + 1))

    def has_placeholders(self) -> bool:
        """Most of the moving mass is in links that have three equal moments, and their centre at their origin."""
        model, ids = self.description.model, self.body_ids
        moments, masses = model.body_inertia[ids], model.body_mass[ids]
        bare = (np.ptp(moments, axis=1) <= 1e-9 * moments.max(axis=1)) & ~model.body_ipos[ids].any(axis=1)
        return bool(bare.sum() > 1 and masses[bare].sum() > masses.sum() / 2)

    def weights(self) -> Array:
        """About the largest effort that gravity could ask of each joint."""
        model, bodies = self.description.model, self.bodies
        carried = model.body_subtreemass[model.dof_bodyid[self.description.coordinates.dofs]]
        inertias = bodies.inertia(bodies.chain.pose, bodies.described).diagonal() - bodies.chain.armature.diagonal()
        return np.asarray(_GRAVITY * np.sqrt(np.abs(inertias) * carried))
