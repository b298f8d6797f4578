"""The topics that robots usually publish and take, and the signals in them."""

import math
import warnings
from collections.abc import Sequence
from fractions import Fraction

from scipy.spatial.transform import Rotation

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.plants.models.draft import INTERFACES
from tsod_lqr_ros.recordings.quaternions import ANGLES
from tsod_lqr_ros.settings.parameter_file import as_yaml
from tsod_lqr_ros.settings.topics import OTHERS_STATE

_JOINTS = "/joint_states"
_ARRAY = "std_msgs/msg/Float64MultiArray"
_MANAGER_RATE = 400  # Hz, at least
_TYPES = {
    _JOINTS: "sensor_msgs/msg/JointState",
    OTHERS_STATE: "control_msgs/msg/JointTrajectoryControllerState",
    "/imu": "sensor_msgs/msg/Imu",
    "/odom": "nav_msgs/msg/Odometry",
    **{f"/{kind}_controller/commands": _ARRAY for kind in INTERFACES},
    "/rotor_controller/commands": _ARRAY,
    "/wrench": "geometry_msgs/msg/Wrench",
    "/cmd_vel": "geometry_msgs/msg/Twist",
}


def joint_signal(field: str, name: str, topic: str = _JOINTS) -> str:
    if name != name.strip(" '\"") or "]" in name or "−" in name or not name.isprintable():
        raise TsodError(f"No signal can name the joint {name!r}. Rename it with letters, digits and underscores.")
    return f"{topic}:{field}[{repr(name) if name.isdecimal() else name}]"


def output_signal(field: str, name: str) -> str:
    """What joint_trajectory_controller commands of that joint."""
    return joint_signal(f"output.{field}", name, OTHERS_STATE)


def weighted_sum(*terms: tuple[float, str]) -> str:
    return " + ".join(f"{weight:.6g} * " * bool(weight != 1) + signal for weight, signal in terms).replace("+ -", "- ")


def imu_tilt(imu: Array, axis: int) -> str:
    """The body's, from an IMU with these axes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # in gimbal lock, the angles still give the same rotation
        mount = Rotation.from_matrix(imu).as_euler("xyz", degrees=True).round(2) + 0.0
    return f"/imu:orientation.{ANGLES[axis]}" + f"[{' '.join(f'{angle:g}' for angle in mount)}]" * bool(mount.any())


def imu_rate(imu: Array, axis: int) -> list[tuple[float, str]]:
    """The terms of the body's angular velocity about one of its own axes."""
    weights = zip(imu[axis].round(4), "xyz", strict=True)
    return [(weight, f"/imu:angular_velocity.{own}") for weight, own in weights if weight]


def types_of(signals: Sequence[str]) -> list[str]:
    used = " ".join(signals)
    return [f"{topic}={message}" for topic, message in _TYPES.items() if f"{topic}:" in used]


def ros2_control_text(joints: list[str], kind: str, rate: float) -> str:
    """The manager's rate is a whole multiple of the controller's, or their steps would not line up."""
    whole = Fraction(rate).limit_denominator(100).numerator
    forward = {"type": "forward_command_controller/ForwardCommandController"}
    manager = {
        "update_rate": whole * math.ceil(_MANAGER_RATE / whole),
        "joint_state_broadcaster": {"type": "joint_state_broadcaster/JointStateBroadcaster"},
        f"{kind}_controller": forward,
    }
    # With its type here too, the spawner can add it to a manager that runs on another file.
    own = forward | {"joints": joints, "interface_name": kind}
    nodes = {"controller_manager": manager, f"{kind}_controller": own}
    return as_yaml({name: {"ros__parameters": values} for name, values in nodes.items()})
