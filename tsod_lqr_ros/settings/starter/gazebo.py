"""A Gazebo world of the robot, its bridge's configuration, and the parameters that go with them."""

import re
import warnings
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from scipy.spatial.transform import Rotation

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.plants.models.engine import mujoco
from tsod_lqr_ros.plants.mujoco_plant import SERVO_DAMPING, MujocoPlant
from tsod_lqr_ros.settings.parameter_file import as_file, as_yaml
from tsod_lqr_ros.settings.starter.topics import types_of

NAME = "robot"
_ENDLESS, _LEAST_MASS = 1e16, 1e-4
_DRIVES = {
    "effort": ("apply-joint-force", "ApplyJointForce", "force"),
    "velocity": ("joint-controller", "JointController", "velocity"),
    "position": ("joint-position-controller", "JointPositionController", "position"),
}


def why_no_world(plant: MujocoPlant) -> str:
    description = plant.description
    if description.base != "fixed":
        return "its base moves"
    if description.model.njnt > len(plant.joints):
        return "it has mimic joints; lock them with --lock"
    if description.gravity_added:
        return "Gazebo's motors add no gravity"
    if description.weightless.any():
        return "some of its links have no weight"
    if description.model.body_jntnum.max() > 1:
        return "a body has several joints"
    plain = all(re.fullmatch(r"[\w.:-]+", name, re.ASCII) for name in plant.actuated)
    if not plain or len(set(map(_topic_name, plant.actuated))) < plant.m:
        return "Gazebo's topics cannot hold its joints' names"
    if any(re.fullmatch(r"world|__.*__|link \d+|anchor to the world", name) for name in plant.joints):
        return "a joint has a name that the world needs for itself"
    return ""


def _topic_name(joint: str) -> str:
    return re.sub(r"\W+|^(?=\d)", "_", joint)


def gazebo_files(plant: MujocoPlant, values: Mapping[str, Any], start: Array) -> dict[str, str]:
    """SDF cannot give a joint a first position. So unless an arm can start at zero, its joints count from `start`."""
    half, (low, high) = len(plant.joints), plant.ranges().T
    from_zero = (plant.m == half) & (low < 0) & (high > 0) & (plant.servo is None or plant.servo.kind == "velocity")
    zeros = np.where(from_zero, 0.0, start)
    kind = plant.servo.kind if plant.servo else "effort"
    topics = [f"/{_topic_name(name)}/{_DRIVES[kind][2]}" for name in plant.actuated]
    theirs = [f"/model/{NAME}/joint/{name}/cmd_force" for name in plant.actuated] if kind == "effort" else topics
    bridged = [
        ("/clock", "/clock", "rosgraph_msgs/msg/Clock", "gz.msgs.Clock", "GZ_TO_ROS"),
        (
            "/joint_states",
            f"/world/{NAME}/model/{NAME}/joint_state",
            "sensor_msgs/msg/JointState",
            "gz.msgs.Model",
            "GZ_TO_ROS",
        ),
        *((*pair, "std_msgs/msg/Float64", "gz.msgs.Double", "ROS_TO_GZ") for pair in zip(topics, theirs, strict=True)),
    ]
    keys = ("ros_topic_name", "gz_topic_name", "ros_type_name", "gz_type_name", "direction")
    shifted = {
        old: _plus(old, zero) if old != "none" else old for old, zero in zip(values["state"], zeros, strict=False)
    }
    aims = zeros[[plant.joints.index(name) for name in plant.actuated]] * (kind == "position")
    others = [entry for entry in types_of(values.get("observed_command", [])) if "/joint_states=" not in entry]
    overlay = {
        "use_sim_time": True,
        "trigger": "state",
        **{
            key: [shifted.get(s, s) for s in values[key]]
            for key in ("state", "angles", "hold_at_start", "safe_hold")
            if key in values
        },
        "command": [_plus(f"{topic}:data", aim) for topic, aim in zip(topics, aims, strict=True)],
        "types": [f"{topic}={message}" for topic, _, message, *_ in bridged[1:]] + others,
        "offline_state": values.get("offline_state", values["state"]),
        "offline_command": values["command"],
    }
    return {
        "world.sdf": _world(plant, zeros, kind, topics),
        "bridge.yaml": as_yaml([dict(zip(keys, entry, strict=True)) for entry in bridged]),
        "params.yaml": as_file(
            overlay, {"use_sim_time": "gazebo.launch.py reads this after the file in the folder above."}
        ),
    }


def _plus(signal: str, offset: float) -> str:
    return f"{signal} {'-' if offset < 0 else '+'} {abs(offset):.9g}" if offset else signal


def _add(parent: Element, /, **values: Any) -> Element:
    for tag, value in values.items():
        SubElement(parent, tag).text = (
            value if isinstance(value, str) else " ".join(f"{v + 0.0:.9g}" for v in np.ravel(value))
        )
    return parent


def _plugin(parent: Element, file: str, name: str) -> Element:
    return SubElement(parent, "plugin", filename=f"gz-sim-{file}-system", name=f"gz::sim::systems::{name}")


def _world(plant: MujocoPlant, zeros: Array, kind: str, topics: list[str]) -> str:
    """SDF 1.6, which DART reads too. Every link's frame is level with the world's, at its joint."""
    model = plant.description.model
    data, sdf = mujoco.MjData(model), Element("sdf", version="1.6")
    data.qpos[plant.description.coordinates.dofs] = zeros
    mujoco.mj_forward(model, data)
    world = SubElement(sdf, "world", name=NAME)
    _add(SubElement(world, "physics", name="default", type="dart"), max_step_size=0.001, real_time_factor=1)
    _add(world, gravity=model.opt.gravity)
    for system in (
        ("physics", "Physics"),
        ("scene-broadcaster", "SceneBroadcaster"),
        ("user-commands", "UserCommands"),
    ):
        _plugin(world, *system)
    _add(SubElement(world, "light", name="sun", type="directional"), direction=[-0.3, 0.5, -1])
    robot = SubElement(world, "model", name=NAME)
    _inertial(_add(SubElement(robot, "link", name="link 0"), pose=np.zeros(6)), 1.0, np.zeros(3), np.eye(3))
    for joint in map(model.joint, range(model.njnt)):
        _link(robot, model, data, joint)
    _add(SubElement(robot, "joint", name="anchor to the world", type="fixed"), parent="world", child="link 0")
    for joint in map(model.joint, range(model.njnt)):
        _joint(robot, model, data, joint)
    publisher = _plugin(robot, "joint-state-publisher", "JointStatePublisher")
    for name in plant.joints:
        _add(publisher, joint_name=name)
    for name, topic, inertia, holding in zip(
        plant.actuated, topics, plant.driven_inertia, plant.driven_weight, strict=True
    ):
        drive = _add(_plugin(robot, *_DRIVES[kind][:2]), joint_name=name, **({"topic": topic} if plant.servo else {}))
        if plant.servo and kind == "position":
            pace = 2 * np.pi * plant.servo.bandwidth
            _add(
                drive, p_gain=inertia * pace**2, i_gain=0, d_gain=2 * SERVO_DAMPING * inertia * pace, cmd_offset=holding
            )
            _add(drive, cmd_min=-1e6, cmd_max=1e6)
    ElementTree.indent(sdf)
    return f'<?xml version="1.0"?>\n{ElementTree.tostring(sdf, "unicode")}\n'


def _inertial(link: Element, mass: float, centre: Array, inertia: Array) -> None:
    entries = {f"i{'xyz'[i]}{'xyz'[j]}": inertia[i, j] for i in range(3) for j in range(i, 3)}
    _add(SubElement(_add(SubElement(link, "inertial"), pose=[*centre, 0, 0, 0], mass=mass), "inertia"), **entries)


def _link(robot: Element, model: Any, data: Any, joint: Any) -> None:
    """All bodies that the joint alone carries, as one. A rod leads to each next joint, or else past their centre."""
    body, anchor = joint.bodyid[0], data.xanchor[joint.id]
    parts = np.flatnonzero(model.body_weldid == body)
    masses, frames = model.body_mass[parts], data.ximat[parts].reshape(-1, 3, 3)
    centre = masses @ data.xipos[parts] / masses.sum()
    arms = data.xipos[parts] - centre
    inertia = (frames * model.body_inertia[parts, None] @ frames.swapaxes(1, 2)).sum(axis=0)
    inertia += np.eye(3) * (masses @ (arms**2).sum(axis=1)) - arms.T * masses @ arms
    # SDF has no armature. Adding it about every axis keeps the inertia a possible one.
    inertia += np.eye(3) * (model.dof_armature[joint.id] * (joint.type == mujoco.mjtJoint.mjJNT_HINGE) + 1e-9)
    link = _add(SubElement(robot, "link", name=f"link {body}"), pose=[*anchor, 0, 0, 0])
    _inertial(link, max(masses.sum(), _LEAST_MASS), centre - anchor, inertia)
    beyond = data.xanchor[model.dof_parentid == joint.id] - anchor
    for number, end in enumerate(beyond if len(beyond) else [1.5 * (centre - anchor)]):
        length = max(float(np.linalg.norm(end)), 0.04)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            turn = Rotation.from_euler(
                "yz", [np.arctan2(np.hypot(*end[:2]), end[2]), np.arctan2(end[1], end[0])]
            ).as_euler("xyz")
        visual = _add(SubElement(link, "visual", name=f"rod {number}"), pose=[*end / 2, *turn])
        _add(SubElement(SubElement(visual, "geometry"), "cylinder"), radius=0.02, length=length)
        _add(SubElement(visual, "material"), ambient=[0.1, 0.3, 0.8, 1], diffuse=[0.1, 0.3, 0.8, 1])


def _joint(robot: Element, model: Any, data: Any, joint: Any) -> None:
    index, body, kind = (
        joint.id,
        joint.bodyid[0],
        "revolute" if joint.type == mujoco.mjtJoint.mjJNT_HINGE else "prismatic",
    )
    parent = f"link {model.body_weldid[model.body_parentid[body]]}"
    element = _add(SubElement(robot, "joint", name=joint.name, type=kind), parent=parent, child=f"link {body}")
    axis = _add(SubElement(element, "axis"), xyz=data.xaxis[index])
    low, high = joint.range - data.qpos[index] if joint.limited else (-_ENDLESS, _ENDLESS)
    _add(SubElement(axis, "limit"), lower=low, upper=high)
    dynamics = _add(
        SubElement(axis, "dynamics"), damping=model.dof_damping[index], friction=model.dof_frictionloss[index]
    )
    _add(
        dynamics,
        spring_reference=model.qpos_spring[index] - data.qpos[index],
        spring_stiffness=model.jnt_stiffness[index],
    )
