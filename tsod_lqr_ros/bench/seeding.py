"""The time to seed from a bag, beside bare decoding of the same topics."""

import time
from pathlib import Path

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.bench.plants import bench_plant
from tsod_lqr_ros.identification.request import Request
from tsod_lqr_ros.identification.seeding import load_offline

_JOINTS, _ARRAY = "sensor_msgs/msg/JointState", "std_msgs/msg/Float64MultiArray"
_REQUEST = Request(
    [f"/joint_states:{field}[{joint}]" for field in ("position", "velocity") for joint in ("slider", "hinge")],
    ["/commands:data[0]"],
    0.02,
)


def _write_bag(path: Path, regressors: Array, storage: str) -> None:
    store = get_typestore(Stores.ROS2_JAZZY)
    kinds, none = store.types, np.zeros(0)
    layout = kinds["std_msgs/msg/MultiArrayLayout"]([], 0)
    with Writer(path, version=8, storage_plugin=StoragePlugin[storage.upper()]) as bag:
        states = bag.add_connection("/joint_states", _JOINTS, typestore=store)
        commands = bag.add_connection("/commands", _ARRAY, typestore=store)
        for step, row in enumerate(regressors, 1):
            stamp = step * 20_000_000
            header = kinds["std_msgs/msg/Header"](kinds["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9)), "")
            state = kinds[_JOINTS](header, ["slider", "hinge"], row[:2], row[2:4], none)
            bag.write(states, stamp, store.serialize_cdr(state, _JOINTS))
            bag.write(commands, stamp, store.serialize_cdr(kinds[_ARRAY](layout, row[4:]), _ARRAY))


def _decode_only(path: Path) -> None:
    with AnyReader([path]) as reader:
        for connection, _, data in reader.messages():
            reader.deserialize(data, connection.msgtype)


def time_seeding(folder: Path, messages: int, storage: str, repeats: int) -> tuple[float, float]:
    """Median seconds of seeding, and of bare decoding."""
    path = folder / f"{storage}-{messages}"
    _write_bag(path, bench_plant(4, 1, steps=messages // 2).regressors, storage)
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        load_offline([path], _REQUEST)
        middle = time.perf_counter()
        _decode_only(path)
        times.append((middle - start, time.perf_counter() - middle))
    ours, bare = np.median(times, axis=0)
    return float(ours), float(bare)
