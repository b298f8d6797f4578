"""The signals that each kind of robot usually publishes and takes."""

from typing import Any

from tsod_lqr_ros.plants.models.bases import Axle
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant

_JOINTS, _EFFORTS = "/joint_states", "/effort_controller/commands"
_ARRAY = "std_msgs/msg/Float64MultiArray"
_TYPES = {
    _JOINTS: "sensor_msgs/msg/JointState",
    "/imu": "sensor_msgs/msg/Imu",
    "/odom": "nav_msgs/msg/Odometry",
    _EFFORTS: _ARRAY,
    "/rotor_controller/commands": _ARRAY,
    "/wrench": "geometry_msgs/msg/Wrench",
    "/cmd_vel": "geometry_msgs/msg/Twist",
}


def _joint(field: str, name: str) -> str:
    return f"{_JOINTS}:{field}[{repr(name) if name.isdecimal() else name}]"


def _sum(*terms: tuple[float, str]) -> str:
    return " + ".join(f"{weight:.6g} * {signal}" for weight, signal in terms).replace("+ -", "- ")


def _on_wheels(axle: Axle) -> list[str]:
    """Travel, lean and heading, and their rates. The encoders turn with the body, so its lean is added."""
    leans = [f"/imu:orientation.{('roll', 'pitch')[axle.along]}", f"/imu:angular_velocity.{'xy'[axle.along]}"]
    state = []
    for field, lean in zip(("position", "velocity"), leans, strict=True):
        travel = [(w.sign * axle.radius / 2, _joint(field, w.joint)) for w in axle.wheels]
        heading = [(-w.sign * axle.radius / (2 * w.left), _joint(field, w.joint)) for w in axle.wheels]
        state += [_sum(*travel, (axle.radius, lean)), lean, _sum(*heading)]
    return state


def signals_of(plant: MujocoPlant) -> dict[str, Any]:
    description, more = plant.description, dict[str, Any]()
    command = [f"{_EFFORTS}:data[{index}]" for index in range(plant.m)]
    if description.axle:
        state = _on_wheels(description.axle)
        more = {
            "reference": ["none"] * 3 + ["/cmd_vel:linear.x", "none", "/cmd_vel:angular.z"],
            "reference_timeout": 0.5,
        }
    elif description.rotors:
        state = [f"/odom:pose.pose.position.{axis}" for axis in "xyz"]
        # An IMU's yaw has a zero of its own, in which the position would point the wrong way.
        state += ["/imu:orientation.roll", "/imu:orientation.pitch", "/odom:pose.pose.orientation.yaw"]
        state += [
            f"{field}.{axis}" for field in ("/odom:twist.twist.linear", "/imu:angular_velocity") for axis in "xyz"
        ]
        command = [f"/rotor_controller/commands:data[{index}]" for index in range(plant.m)]
        if not description.draft.rotors:
            command = ["/wrench:force.z", *(f"/wrench:torque.{axis}" for axis in "xyz")]
    else:
        state = [_joint(field, name) for field in ("position", "velocity") for name in plant.joints]
    used = " ".join([*state, *command, *more.get("reference", [])])
    types = [f"{topic}={kind}" for topic, kind in _TYPES.items() if f"{topic}:" in used]
    return {"state": state, "command": command, "types": types, **more}
