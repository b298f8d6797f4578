"""How a robot stands in the world: fixed, on two wheels, or flying. Each kind has coordinates of its own."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.plants.models.engine import mujoco

TRAVEL, LEAN, HEADING = "base travel", "base lean", "base heading"


class Wheel(NamedTuple):
    joint: str
    sign: float  # 1 if a positive angle rolls it forward
    left: float  # its distance from the middle of the axle


class Axle(NamedTuple):
    wheels: tuple[Wheel, Wheel]  # left, right
    radius: float
    along: int  # 1 if it lies along the base's y axis, so that the robot pitches; 0 for x
    centre: Array

    def rolling(self) -> dict[str, dict[str, float]]:
        """Each wheel's angle, as a sum of the base's coordinates."""
        return {
            w.joint: {TRAVEL: w.sign / self.radius, LEAN: -w.sign, HEADING: -w.sign * w.left / self.radius}
            for w in self.wheels
        }


class Joints:
    """Coordinates from which all joints follow linearly: qpos = spread · q + rest."""

    def __init__(
        self, model: Any, names: list[str], followers: Mapping[str, tuple[Mapping[str, float], float]]
    ) -> None:
        self.names, self.spread, self.rest = names, np.zeros((model.nv, len(names))), np.zeros(model.nv)
        self.dofs = [model.joint(name).id for name in names]
        self.spread[self.dofs, range(len(names))] = 1
        for name, (leaders, offset) in followers.items():
            self.rest[model.joint(name).id] = offset
            for leader, factor in leaders.items():
                self.spread[model.joint(name).id, names.index(leader)] = factor
        # A rolling robot moves alike wherever it stands, so each step starts from the origin.
        self._relative = np.array([name in (TRAVEL, HEADING) for name in names])

    def put(self, data: Any, state: Array) -> None:
        half = len(self.names)
        data.qpos[:] = self.spread.dot(np.where(self._relative, 0.0, state[:half])) + self.rest
        data.qvel[:] = self.spread.dot(state[half:])

    def take(self, data: Any, before: Array) -> Array:
        return np.concatenate((data.qpos[self.dofs] + self._relative * before[: len(self.names)], data.qvel[self.dofs]))

    def velocities_from(self, positions: Array, rates: Array) -> Array:
        return rates


class Flight:
    """Position in the world, and roll, pitch and yaw; then both velocities in the body's frame, as ROS has them."""

    names = ["x", "y", "z", "roll", "pitch", "yaw"]
    spread, rest, dofs = np.eye(6), np.zeros(6), list(range(6))

    def put(self, data: Any, state: Array) -> None:
        data.qpos[:3], data.qvel[3:] = state[:3], state[9:]
        mujoco.mju_euler2Quat(data.qpos[3:], state[3:6], "XYZ")
        mujoco.mju_rotVecQuat(data.qvel[:3], state[6:9], data.qpos[3:])

    def take(self, data: Any, before: Array) -> Array:
        flat = np.empty(9)
        mujoco.mju_quat2Mat(flat, data.qpos[3:])
        angles = [math.atan2(flat[7], flat[8]), -math.asin(min(max(flat[6], -1), 1)), math.atan2(flat[3], flat[0])]
        return np.concatenate((data.qpos[:3], angles, data.qvel[:3].dot(flat.reshape(3, 3)), data.qvel[3:]))

    def velocities_from(self, positions: Array, rates: Array) -> Array:
        turn, flat = np.empty(4), np.empty(9)
        mujoco.mju_euler2Quat(turn, positions[3:], "XYZ")
        mujoco.mju_quat2Mat(flat, turn)
        roll, body = positions[3], flat.reshape(3, 3)
        axes = np.array([[1, 0, 0], [0, math.cos(roll), -math.sin(roll)], body[2]])
        return np.concatenate((rates[:3].dot(body), rates[3:].dot(axes)))


def find_axle(model: Any, data: Any, radii: Mapping[str, float]) -> Axle | None:
    """Two joints that turn freely about one level line, with nothing beyond them, and each body centred on it."""
    carriers = {model.body_weldid[model.body_parentid[body]] for body in model.jnt_bodyid}
    found = []
    for joint in map(model.joint, range(model.njnt)):
        body, axis = joint.bodyid[0], data.xaxis[joint.id]
        turns = joint.type == mujoco.mjtJoint.mjJNT_HINGE and (not joint.limited or np.ptp(joint.range) > 4 * np.pi)
        off_centre = np.linalg.norm(np.cross(data.subtree_com[body] - data.xanchor[joint.id], axis))
        gyration = math.sqrt(model.dof_M0[joint.dofadr[0]] / max(model.body_subtreemass[body], 1e-12))
        if turns and body not in carriers and np.abs(axis[:2]).max() > 0.99 and off_centre < 0.3 * gyration:
            found.append((joint, radii.get(joint.name, 0.0)))
    if len(found) != 2:
        return None
    axes = data.xaxis[[joint.id for joint, _ in found]]
    centres, along = data.subtree_com[[joint.bodyid[0] for joint, _ in found]], int(np.abs(axes[0]).argmax())
    apart = centres[0] - centres[1]
    if not abs(apart[along]) > 0.97 * np.linalg.norm(apart) or abs(axes[1, along]) < 0.99:
        return None
    wheels = [
        Wheel(j.name, float(np.sign(axis[along])), side * apart[along] / 2)
        for (j, _), axis, side in zip(found, axes, (1, -1), strict=True)
    ]
    centre = data.xanchor[[joint.id for joint, _ in found]].mean(axis=0)
    centre[along] = centres[:, along].mean()
    left, right = sorted(wheels, key=lambda wheel: -wheel.left)
    return Axle((left, right), max(radius for _, radius in found), along, centre)


def put_on_wheels(root: Any, origin: Array, rotation: Array, axle: Axle) -> None:
    """Gives the body `root`, which stands at `origin` with that `rotation`, the base's three joints."""
    side, up = np.eye(3)[axle.along], np.eye(3)[2]
    kinds = mujoco.mjtJoint
    for name, kind, axis in (
        (TRAVEL, kinds.mjJNT_SLIDE, np.cross(side, up)),
        (HEADING, kinds.mjJNT_HINGE, up),
        (LEAN, kinds.mjJNT_HINGE, side),
    ):
        joint = root.add_joint(name=name, type=kind, axis=axis @ rotation, pos=(axle.centre - origin) @ rotation)
        joint.limited, joint.armature, joint.frictionloss = mujoco.mjtLimited.mjLIMITED_FALSE, 0, 0
        joint.damping, joint.stiffness = 0 * joint.damping, 0 * joint.stiffness
