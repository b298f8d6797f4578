"""Writes bags as another program would: with rosbags alone."""

import numpy as np
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from support import PERIOD

STORE = get_typestore(Stores.ROS2_HUMBLE)
STATE = [f"/joint_states:{field}[{joint}]" for field in ("position", "velocity") for joint in ("slider", "hinge")]
COMMAND = ["/effort_controller/commands:data[0]"]
EPOCH = 1.7e9


def header(seconds):
    stamp = STORE.types["builtin_interfaces/msg/Time"](*divmod(round(seconds * 1e9), 10**9))
    return STORE.types["std_msgs/msg/Header"](stamp, "")


def joint_state(state, stamp, names=("slider", "hinge")):
    order = [0, 1] if names[0] != "hinge" else [1, 0]
    state = np.asarray(state, dtype=float)
    return STORE.types["sensor_msgs/msg/JointState"](
        header(stamp), list(names), state[:2][order], state[2:][order], np.zeros(0)
    )


def array(values):
    layout = STORE.types["std_msgs/msg/MultiArrayLayout"]([], 0)
    return STORE.types["std_msgs/msg/Float64MultiArray"](layout, np.asarray(values, dtype=float))


def messages(x, u, *, start=EPOCH, latency=0.001, received=lambda time: time):
    """[topic, receive time, message], a state and then its command."""
    rows = []
    for k, state in enumerate(x):
        time = start + k * PERIOD
        rows.append(["/joint_states", received(time), joint_state(state, time)])
        if k < len(u):
            rows.append(["/effort_controller/commands", received(time + latency), array(u[k])])
    return rows


def driven_base(seconds=90):
    """/odom at 20 Hz and /cmd_vel at 10 Hz, of a base that reaches 90 % of the speeds that a hand asks for."""
    types, rng, rows, speeds = STORE.types, np.random.default_rng(0), [], np.zeros(2)
    vector, geometry = types["geometry_msgs/msg/Vector3"], lambda name, *f: types[f"geometry_msgs/msg/{name}"](*f)

    def twist(forward, turn):
        return geometry("Twist", vector(forward, 0.0, 0.0), vector(0.0, 0.0, turn))

    pose = geometry("Pose", geometry("Point", 0.0, 0.0, 0.0), geometry("Quaternion", 0.0, 0.0, 0.0, 1.0))
    for step in range(20 * seconds):
        time = EPOCH + step / 20
        if step % 10 == 0:
            asked = rng.uniform(-1, 1, 2) * [0.2, 2.0]
        parts = (
            geometry("PoseWithCovariance", pose, np.zeros(36)),
            geometry("TwistWithCovariance", twist(*speeds), np.zeros(36)),
        )
        rows.append(["/odom", time, types["nav_msgs/msg/Odometry"](header(time), "base", *parts)])
        if step % 2 == 0:
            rows.append(["/cmd_vel", time + 0.001, twist(*asked)])
        speeds = speeds + 0.3 * (0.9 * asked - speeds) + [0.001, 0.01] * rng.standard_normal(2)
    return rows


def write(path, rows, storage="mcap", compression=None, store=STORE, padding=b""):
    writer = Writer(path, version=8, storage_plugin=StoragePlugin[storage.upper()])
    if compression:
        writer.set_compression(CompressionMode[compression.upper()], CompressionFormat.ZSTD)
    with writer:
        connections = {}
        for topic, time, message in rows:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, message.__msgtype__, typestore=store)
            data = bytes(store.serialize_cdr(message, message.__msgtype__)) + padding
            writer.write(connections[topic], round(time * 1e9), data)
    return path
