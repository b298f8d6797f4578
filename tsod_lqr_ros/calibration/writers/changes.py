"""A θ as new values for a description's own links and joints."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.calibration.physical import pseudo_inertia
from tsod_lqr_ros.calibration.robot import Robot
from tsod_lqr_ros.learning.bodies.model import inertial_parameters
from tsod_lqr_ros.plants.models.engine import mujoco

MOMENTS = {"ixx": (0, 0), "iyy": (1, 1), "izz": (2, 2), "ixy": (0, 1), "ixz": (0, 2), "iyz": (1, 2)}
_KEPT = 0.1  # of itself, that a link must keep if it takes a change alone


class Inertial(NamedTuple):
    """In the frame of its link, with the inertia about its centre."""

    name: str
    number: int  # of the link in MuJoCo's order, since MJCF needs no names
    mass: float
    centre: Array
    inertia: Array


class Changes(NamedTuple):
    links: list[Inertial]
    joints: dict[str, dict[str, float]]  # those of damping, friction and armature that change


def _moments(pseudo: Array) -> tuple[float, Array, Array]:
    """The mass, the centre, and the covariance of the mass about that."""
    mass, centre = pseudo[3, 3], pseudo[3, :3] / pseudo[3, 3]
    return float(mass), centre, pseudo[:3, :3] / mass - np.outer(centre, centre)


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * values.clip(1e-15) ** exponent @ vectors.T)


def _shared(links: dict[int, Array], whole: Array) -> dict[int, Array]:
    """New pseudo-inertias for those of the links on one joint that must change, so that all add up to `whole`.

    A log cannot tell them apart. The heaviest takes the change if it can, and else all are scaled and stretched alike.
    """
    old = np.sum(list(links.values()), axis=0)
    heaviest = max(links, key=lambda link: links[link][3, 3])
    alone = links[heaviest] + whole - old
    if len(links) == 1 or np.linalg.eigvalsh(alone - _KEPT * links[heaviest])[0] > 0:
        return {heaviest: alone}
    (old_mass, old_centre, old_shape), (mass, centre, shape) = _moments(old), _moments(whole)
    stretch = np.eye(4)
    stretch[:3, :3] = _power(shape, 0.5) @ _power(old_shape, -0.5)
    stretch[:3, 3] = centre - stretch[:3, :3] @ old_centre
    return {link: mass / old_mass * stretch @ pseudo @ stretch.T for link, pseudo in links.items()}


def _links(robot: Robot, theta: Array) -> Iterator[Inertial]:
    model, chain = robot.description.model, robot.bodies.chain
    data = mujoco.MjData(model)
    data.qpos[:] = 0
    mujoco.mj_kinematics(model, data)
    described = inertial_parameters(chain.masses, chain.centres - chain.anchors[chain.carriers], chain.inertias)
    for carrier in robot.carriers:
        if (theta != robot.described)[robot.place_of(carrier)].any():
            hung = np.flatnonzero(np.equal(chain.carriers, carrier))
            links = {int(robot.body_ids[body]): pseudo_inertia(described[body]) for body in hung}
            for number, pseudo in _shared(links, pseudo_inertia(theta[robot.place_of(carrier)])).items():
                mass, lever, shape = _moments(pseudo)
                axes = data.xmat[number].reshape(3, 3)
                centre = (lever + chain.anchors[carrier] - data.xpos[number]) @ axes
                inertia = mass * axes.T @ (shape.trace() * np.eye(3) - shape) @ axes
                yield Inertial(model.body(number).name, number, mass, centre, inertia)


def changes_of(robot: Robot, theta: Array) -> Changes:
    model, change = robot.description.model, theta - robot.described
    links = list(_links(robot, theta))
    # A moment that no body can have was mended in reading, and the efforts were predicted with that.
    mended = set(robot.description.draft.mended) - {""}
    for name in sorted(mended - {link.name for link in links}):
        own = model.body(name)
        links.append(Inertial(name, own.id, float(own.mass[0]), own.ipos, np.diag(own.inertia)))
    values = (theta[robot.gears] - robot.least_gears).reshape(3, -1).T
    changed = (change[robot.gears] != 0).reshape(3, -1).T & (not robot.torque_sensors)
    joints = {
        joint: {
            name: float(f"{value:.6g}")
            for name, value, new in zip(("damping", "friction", "armature"), own, news, strict=True)
            if new
        }
        for joint, own, news in zip(robot.joints, values, changed, strict=True)
        if news.any()
    }
    return Changes(links, joints)
