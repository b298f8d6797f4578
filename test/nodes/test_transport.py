"""A node that is killed while it holds a shared-memory queue stalls the robot's driver for seconds."""

import os
import re
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from rclpy.utilities import get_rmw_implementation_identifier
from ros_support import COMMAND_TOPIC
from support import ROOT

NODES = ("controller", "watchdog")
pytestmark = pytest.mark.skipif("fastrtps" not in get_rmw_implementation_identifier(), reason="it is Fast DDS's fault")


def queues_of(process):
    """Fast DDS keeps a lock file open for each queue that it receives on."""
    files = []
    for descriptor in Path(f"/proc/{process.popen.pid}/fd").iterdir():
        with suppress(OSError):
            files.append(os.readlink(descriptor))
    return [file for file in files if re.search(r"_port\d+_el", file)]


def test_controller_and_watchdog_use_no_shared_memory(robot, start):
    nodes = [start(require_watchdog=True), start(node="watchdog")]
    robot.until_controlled()
    assert [queues_of(node) for node in nodes] == [[], []]
    assert not any("/dev/shm/fast" in Path(f"/proc/{node.popen.pid}/maps").read_text() for node in nodes)
    assert not any("deprecated" in node.output() for node in nodes)


def test_a_users_choice_of_transports_is_left_alone(robot, start, monkeypatch):
    monkeypatch.setenv("FASTDDS_BUILTIN_TRANSPORTS", "DEFAULT")
    controller = start()
    robot.until_controlled()
    assert queues_of(controller)


def test_with_discovery_on_this_machine_every_socket_is_on_loopback(robot, start):
    controller = start()
    robot.until_controlled()
    ours = {os.readlink(descriptor) for descriptor in Path(f"/proc/{controller.popen.pid}/fd").iterdir()}
    rows = [line.split() for line in Path("/proc/net/udp").read_text().splitlines()[1:]]
    assert {row[1].partition(":")[0] for row in rows if f"socket:[{row[9]}]" in ours} == {"0100007F"}


VISITOR = "import rclpy, time; rclpy.init(); node = rclpy.create_node('visitor'); time.sleep(0.6); rclpy.shutdown()"
LISTENER = """
import sys, time, rclpy
from std_msgs.msg import Float64MultiArray
from tsod_lqr_ros.nodes.shared import process
def main(stop):
    node, heard = rclpy.create_node("listener"), []
    node.create_subscription(Float64MultiArray, sys.argv[1], lambda _: heard.append(time.monotonic()), 100)
    while not stop.cause:
        rclpy.spin_once(node, timeout_sec=0.1)
    print("gap", max(later - earlier for earlier, later in zip(heard, heard[1:])))
process.run("listener", main)
"""


@pytest.mark.long
def test_nodes_that_come_and_go_leave_no_gap_in_the_commands(peer, processes, bag):
    """The visitors use shared memory, as any node does. TSOD_VISITS sets their number."""
    files = [ROOT / "config/cartpole.yaml", ROOT / "config/cartpole_robot.yaml"]
    processes.node("simulator", files=files)
    nodes = [processes.node(name, files=files[:1], offline=[str(bag)], require_watchdog=True) for name in NODES]
    listener = processes.run(sys.executable, "-c", LISTENER, COMMAND_TOPIC)
    peer.until(lambda: peer.count("learnt") > 50 and peer.says("tsod_watchdog") == "watching")
    for _ in range(int(os.environ.get("TSOD_VISITS", 20))):
        visitor = processes.run(sys.executable, "-c", VISITOR, preexec_fn=lambda: os.nice(10))
        assert visitor.finish() == 0
    listener.end()
    gap = float(listener.output().split()[-1])
    print(f"The longest gap was {1000 * gap:.0f} ms.")
    assert gap < 5 / 50
    assert not any(word in node.output() for node in nodes for word in ("stale", "silent"))


@pytest.mark.long
def test_a_start_trips_no_watchdog(peer, processes, bag):
    """TSOD_STARTS sets their number."""
    files = [ROOT / "config/cartpole.yaml", ROOT / "config/cartpole_robot.yaml"]
    for _ in range(int(os.environ.get("TSOD_STARTS", 3))):
        robot = processes.node("simulator", files=files)
        nodes = [processes.node(name, files=files[:1], offline=[str(bag)], require_watchdog=True) for name in NODES]
        waiter = processes.run(sys.executable, "-m", "tsod_lqr_ros.nodes.wait", "in-control")
        peer.until(lambda waiter=waiter: waiter.ended() and peer.count("ticks") > 50)
        for process in (*nodes, robot):
            process.end()
        peer.simulate(0.1)
        peer.statuses.clear()
        assert not any("silent" in node.output() for node in nodes)
