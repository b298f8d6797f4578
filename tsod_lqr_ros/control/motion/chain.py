"""A tree of rigid bodies, as a product of exponentials. Everything is given in the world's frame at zero."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array

_SKEW = -np.cross(np.eye(3)[:, None], np.eye(3)).reshape(3, 9)  # v · _SKEW is the matrix of v × …


def _skew(vectors: Array) -> Array:
    return np.asarray(vectors.dot(_SKEW).reshape(-1, 3, 3))


class Posture(NamedTuple):
    motions: Array  # (bodies, 6, coordinates): each body's velocity and spin for a unit speed of each coordinate
    momenta: Array  # likewise, its linear and angular momentum


@dataclass(frozen=True, eq=False)
class Chain:
    parents: list[int]  # this and the next three are per joint; -1 for the world, and parents come first
    slides: Array  # 1 for a slide, 0 for a hinge
    axes: Array
    anchors: Array
    spread: Array  # (joints, coordinates): joints = spread · coordinates + rest
    rest: Array
    carriers: list[int]  # this and the next three are per body: the joint that it hangs on
    masses: Array
    centres: Array
    inertias: Array
    gravity: Array
    armature: Array  # this and the next two are (coordinates, coordinates)
    damping: Array
    springs: Array
    spring_force: Array  # at zero
    pose: Array  # where the offline data was recorded
    bandwidth: float  # of the feedback, in rad/s

    @cached_property
    def _twists(self) -> Array:
        """Each joint's twist as a 4×4 matrix, and its square."""
        twists, turns = np.zeros((len(self.parents), 4, 4)), 1 - self.slides[:, None]
        twists[:, :3, :3] = _skew(turns * self.axes)
        twists[:, :3, 3] = turns * np.cross(self.anchors, self.axes) + (1 - turns) * self.axes
        return np.array([twists, twists @ twists])

    @cached_property
    def _moves(self) -> Array:
        """(bodies, joints, coordinates): the spread of those joints that move each body."""
        above = np.eye(len(self.parents))
        for joint, parent in enumerate(self.parents):
            above[joint] += above[parent] * (parent >= 0)
        return np.asarray(above[self.carriers, :, None] * self.spread)

    def posture(self, coordinates: Array) -> Posture:
        joints, slides = self.spread.dot(coordinates) + self.rest, self.slides
        first, second = np.where(slides, joints, np.sin(joints)), 1 - np.cos(joints)
        frames = np.eye(4) + first[:, None, None] * self._twists[0] + second[:, None, None] * self._twists[1]
        for joint, parent in enumerate(self.parents):
            if parent >= 0:
                frames[joint] = frames[parent].dot(frames[joint])
        rotations, origins = frames[:, :3, :3], frames[:, :3, 3:]
        axes, anchors = rotations @ self.axes[..., None], rotations @ self.anchors[..., None] + origins
        spins = axes * (1 - slides)[:, None, None]
        shifts = _skew(anchors[..., 0]) @ spins + axes - spins
        motions = np.concatenate((shifts, spins), axis=1)[..., 0].T @ self._moves
        turned = rotations[self.carriers]
        centres = turned @ self.centres[..., None] + origins[self.carriers]
        motions[:, :3] -= _skew(centres[..., 0]) @ motions[:, 3:]
        angular = turned @ self.inertias @ turned.swapaxes(1, 2) @ motions[:, 3:]
        return Posture(motions, np.concatenate((self.masses[:, None, None] * motions[:, :3], angular), axis=1))

    def inertia(self, posture: Posture) -> Array:
        size = len(self.pose)
        return np.asarray(posture.motions.reshape(-1, size).T.dot(posture.momenta.reshape(-1, size)) + self.armature)

    def efforts(self, before: Posture, after: Posture, speeds: tuple[Array, Array], seconds: float) -> Array:
        """(bodies, coordinates): what each body asks for to go from one posture and speed to the other."""
        wrenches = (after.momenta.dot(speeds[1]) - before.momenta.dot(speeds[0])) / seconds
        wrenches[:, :3] -= self.masses[:, None] * self.gravity
        return np.asarray((wrenches[:, None] @ (before.motions + after.motions))[:, 0] / 2)

    def bears_weight(self) -> bool:
        """Whether gravity pulls on any joint, at its pose or near it."""
        still = np.zeros(len(self.pose))
        postures = (self.posture(self.pose + away) for away in (0.0, 0.3))
        return any(np.abs(self.efforts(p, p, (still, still), 1.0).sum(axis=0)).max() > 1e-6 for p in postures)
