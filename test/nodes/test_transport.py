"""A node that is killed while it holds a shared-memory queue stalls the robot's driver for seconds."""

import os
import re
from contextlib import suppress
from pathlib import Path

import pytest
from rclpy.utilities import get_rmw_implementation_identifier

pytestmark = pytest.mark.skipif("fastrtps" not in get_rmw_implementation_identifier(), reason="it is Fast DDS's fault")


def queues_of(process):
    """Fast DDS keeps a lock file open for each queue that it receives on."""
    files = []
    for descriptor in Path(f"/proc/{process.popen.pid}/fd").iterdir():
        with suppress(OSError):
            files.append(os.readlink(descriptor))
    return [file for file in files if re.search(r"_port\d+_el", file)]


def test_controller_and_watchdog_receive_nothing_through_shared_memory(robot, start):
    nodes = [start(require_watchdog=True), start(node="watchdog")]
    robot.until_controlled()
    assert [queues_of(node) for node in nodes] == [[], []]
    assert not any("deprecated" in node.output() for node in nodes)


def test_a_users_choice_of_transports_is_left_alone(robot, start, monkeypatch):
    monkeypatch.setenv("FASTDDS_BUILTIN_TRANSPORTS", "DEFAULT")
    controller = start()
    robot.until_controlled()
    assert queues_of(controller)
