"""The signals that each kind of robot usually publishes and takes."""

import math
import warnings
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import yaml
from scipy.spatial.transform import Rotation

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.plants.models.bases import Axle
from tsod_lqr_ros.plants.models.draft import INTERFACES
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant
from tsod_lqr_ros.recordings.quaternions import ANGLES

_JOINTS = "/joint_states"
_ARRAY = "std_msgs/msg/Float64MultiArray"
_MANAGER_RATE = 400  # Hz, at least
_TYPES = {
    _JOINTS: "sensor_msgs/msg/JointState",
    "/imu": "sensor_msgs/msg/Imu",
    "/odom": "nav_msgs/msg/Odometry",
    **{f"/{kind}_controller/commands": _ARRAY for kind in INTERFACES},
    "/rotor_controller/commands": _ARRAY,
    "/wrench": "geometry_msgs/msg/Wrench",
    "/cmd_vel": "geometry_msgs/msg/Twist",
}


def _joint(field: str, name: str) -> str:
    return f"{_JOINTS}:{field}[{repr(name) if name.isdecimal() else name}]"


def _sum(*terms: tuple[float, str]) -> str:
    return " + ".join(f"{weight:.6g} * " * bool(weight != 1) + signal for weight, signal in terms).replace("+ -", "- ")


def _tilt(imu: Array, axis: int) -> str:
    """The body's, from an IMU with these axes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # in gimbal lock, the angles still give the same rotation
        mount = Rotation.from_matrix(imu).as_euler("xyz", degrees=True).round(2) + 0.0
    return f"/imu:orientation.{ANGLES[axis]}" + f"[{' '.join(f'{angle:g}' for angle in mount)}]" * bool(mount.any())


def _turning(imu: Array, axis: int) -> list[tuple[float, str]]:
    weights = zip(imu[axis].round(4), "xyz", strict=True)
    return [(weight, f"/imu:angular_velocity.{own}") for weight, own in weights if weight]


def _on_wheels(axle: Axle, imu: Array) -> list[str]:
    """Travel, lean and heading, and their rates. The encoders turn with the body, so its lean is added."""
    leans = [[(1.0, _tilt(imu, axle.along))], _turning(imu, axle.along)]
    state = []
    for field, lean in zip(("position", "velocity"), leans, strict=True):
        travel = [(w.sign * axle.radius / 2, _joint(field, w.joint)) for w in axle.wheels]
        heading = [(-w.sign * axle.radius / (2 * w.left), _joint(field, w.joint)) for w in axle.wheels]
        state += [
            _sum(*travel, *((axle.radius * weight, signal) for weight, signal in lean)),
            _sum(*lean),
            _sum(*heading),
        ]
    return state


def signals_of(plant: MujocoPlant) -> dict[str, Any]:
    description, more = plant.description, dict[str, Any]()
    command = [
        f"/{plant.servo.kind if plant.servo else 'effort'}_controller/commands:data[{index}]"
        for index in range(plant.m)
    ]
    if description.axle:
        state = _on_wheels(description.axle, description.imu)
        more = {
            "reference": ["none"] * 3 + ["/cmd_vel:linear.x", "none", "/cmd_vel:angular.z"],
            "reference_timeout": 0.5,
        }
    elif description.rotors:
        state = [f"/odom:pose.pose.position.{axis}" for axis in "xyz"]
        # An IMU's yaw has a zero of its own, in which the position would point the wrong way.
        state += [_tilt(description.imu, 0), _tilt(description.imu, 1), "/odom:pose.pose.orientation.yaw"]
        state += [f"/odom:twist.twist.linear.{axis}" for axis in "xyz"]
        state += [_sum(*_turning(description.imu, axis)) for axis in range(3)]
        command = [f"/rotor_controller/commands:data[{index}]" for index in range(plant.m)]
        if not description.draft.rotors:
            command = ["/wrench:force.z", *(f"/wrench:torque.{axis}" for axis in "xyz")]
    else:
        state = [_joint(field, name) for field in ("position", "velocity") for name in plant.joints]
    used = " ".join([*state, *command, *more.get("reference", [])])
    types = [f"{topic}={kind}" for topic, kind in _TYPES.items() if f"{topic}:" in used]
    return {"state": state, "command": command, "types": types, **more}


def observed_efforts(plant: MujocoPlant) -> list[str]:
    return [] if plant.servo or plant.description.rotors else [_joint("effort", name) for name in plant.actuated]


def as_sensed(plant: MujocoPlant, state: list[str], unmeasured: Sequence[str], is_arm: bool) -> list[str]:
    """`state`, from only the sensors that the robot has."""
    half, sensed, state = len(plant.joints), plant.description.draft.sensed, list(state)
    if plant.description.base != "fixed":
        if unmeasured:
            raise TsodError("--unmeasured is for the joints of a robot whose base is fixed.")
        for name in (name for name in plant.actuated if "velocity" not in sensed.get(name, ["velocity"])):
            state = [text.replace(_joint("velocity", name), f"rate({_joint('position', name)})") for text in state]
        return state
    for index, name in enumerate(plant.joints):
        has = [] if name in unmeasured else sensed.get(name, ["position", "velocity"])
        if "velocity" not in has:  # an arm's safe law needs a velocity without the filter
            state[half + index] = f"rate({state[index]})" if is_arm and "position" in has else "none"
        if "position" not in has:
            state[index] = "none"
    return state


def ros2_control_text(plant: MujocoPlant, rate: float) -> str:
    """The manager's rate is a whole multiple of the controller's, or their steps would not line up."""
    kind, whole = plant.servo.kind if plant.servo else "effort", Fraction(rate).limit_denominator(100).numerator
    manager = {
        "update_rate": whole * math.ceil(_MANAGER_RATE / whole),
        "joint_state_broadcaster": {"type": "joint_state_broadcaster/JointStateBroadcaster"},
        f"{kind}_controller": {"type": "forward_command_controller/ForwardCommandController"},
    }
    nodes = {"controller_manager": manager, f"{kind}_controller": {"joints": plant.actuated, "interface_name": kind}}
    return yaml.safe_dump({name: {"ros__parameters": values} for name, values in nodes.items()}, sort_keys=False)
