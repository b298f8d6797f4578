"""A robot's description as a tree of rigid bodies."""

from dataclasses import dataclass

from tsod_lqr_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class Chain:
    """Everything is given in the world's frame, with all joints at zero.

    A mimic joint follows another, so there may be fewer coordinates than joints.
    """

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
    hand: Array  # (3, 4): the axes and the origin of the last link's frame, in which a payload is given
    hand_joint: int  # the joint that this link hangs on
    weightless: Array | float = 0.0  # per body: the share of its weight that the description takes away
    friction: Array | float = 0.0  # per coordinate, dry
    effort_limit: Array | float = 0.0  # per coordinate, for an arm whose commands do not tell it; 0 if unknown
