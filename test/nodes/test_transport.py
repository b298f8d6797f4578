"""A node that is killed while it holds a shared-memory queue stalls the robot's driver for seconds."""

import os
import re
import shutil
import socket
import sys
import time
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import pytest
from rclpy.utilities import get_rmw_implementation_identifier
from ros_support import COMMAND_TOPIC
from support import ROOT

from tsod_lqr_ros.nodes.launching import stay_on_this_machine
from tsod_lqr_ros.nodes.shared.transport import udp_environment

LOOPBACK = "0100007F"  # as /proc/net/udp writes it
NODES = ("controller", "watchdog")
needs_a_range = pytest.mark.skipif(os.environ.get("ROS_DISTRO") == "humble", reason="it has no discovery range")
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
    assert not any(map(uses_shared_memory, nodes))
    assert not any("deprecated" in node.output() for node in nodes)


def test_a_users_choice_of_transports_is_left_alone(robot, start, monkeypatch):
    monkeypatch.setenv("FASTDDS_BUILTIN_TRANSPORTS", "DEFAULT")
    controller = start()
    robot.until_controlled()
    assert queues_of(controller)


def addresses_of(process):
    """Those that its UDP sockets are bound to."""
    ours = set()
    for descriptor in Path(f"/proc/{process.popen.pid}/fd").iterdir():
        with suppress(OSError):
            ours.add(os.readlink(descriptor))
    rows = [line.split() for line in Path("/proc/net/udp").read_text().splitlines()[1:]]
    return {row[1].partition(":")[0] for row in rows if f"socket:[{row[9]}]" in ours}


def uses_shared_memory(process):
    return "/dev/shm/fast" in Path(f"/proc/{process.popen.pid}/maps").read_text()


def test_with_discovery_on_this_machine_every_socket_is_on_loopback(robot, start):
    controller = start()
    robot.until_controlled()
    assert addresses_of(controller) == {LOOPBACK}


# It says whose greetings it hears. With "ours", it is set up as this package's nodes are.
GREETER = """
import os, sys, rclpy
from std_msgs.msg import String
from tsod_lqr_ros.nodes.shared.transport import udp_environment
if sys.argv[1] == "ours":
    os.environ.update(udp_environment())
rclpy.init()
node = rclpy.create_node(sys.argv[1])
node.create_subscription(String, "greetings", lambda greeting: print("heard", greeting.data, flush=True), 10)
publisher = node.create_publisher(String, "greetings", 10)
node.create_timer(0.1, lambda: publisher.publish(String(data=sys.argv[1])))
rclpy.spin(node)
"""


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def greeter(processes, kind="ours", **variables):
    process = processes.run(sys.executable, "-c", GREETER, kind, env=os.environ | variables)
    wait_for(lambda: f"heard {kind}" in process.output())
    return process


@needs_a_range
@pytest.mark.parametrize("export", ["ROS_LOCALHOST_ONLY=0", "ROS_LOCALHOST_ONLY=1", "FASTDDS_BUILTIN_TRANSPORTS=UDPv4"])
def test_a_harmless_export_brings_no_shared_memory_back(processes, export):
    node = greeter(processes, **dict([export.split("=")]))
    assert not uses_shared_memory(node)
    assert addresses_of(node) == {LOOPBACK}


def test_humble_has_no_range_that_a_profile_could_stand_in_for(monkeypatch):
    monkeypatch.setenv("ROS_DISTRO", "humble")
    assert udp_environment().keys().isdisjoint({"ROS_AUTOMATIC_DISCOVERY_RANGE", "ROS_LOCALHOST_ONLY"})


@needs_a_range
def test_a_discovery_server_is_reached_as_by_any_node(processes):
    """127.0.0.2 stands for another host: it is on loopback, but a node that is held to 127.0.0.1 shuns it."""
    program = shutil.which("fast-discovery-server", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    if program is None:
        pytest.skip("Fast DDS's tools are not installed")
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.2", 0))
        address, port = probe.getsockname()
    # From version 3 on, the program takes the number of a command first.
    role = ["42"] if "FASTDDS_DEFAULT_PROFILES_FILE" in udp_environment() else ["-i", "0"]
    processes.run(program, *role, "-l", address, "-p", port)
    stock, ours = (greeter(processes, kind, ROS_DISCOVERY_SERVER=f"{address}:{port}") for kind in ("stock", "ours"))
    wait_for(lambda: "heard stock" in ours.output() and "heard ours" in stock.output())
    assert not uses_shared_memory(ours)


def test_the_sandbox_keeps_to_loopback_whatever_the_user_has_set_up(processes, tmp_path, monkeypatch):
    profile = ROOT / "tsod_lqr_ros/nodes/shared/udp_without_multicast.xml"  # it listens on every interface
    for name in ("DEFAULT_FASTDDS_PROFILES.xml", "DEFAULT_FASTRTPS_PROFILES.xml"):
        shutil.copy(profile, tmp_path / name)
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{server.getsockname()[1]}"
        (tmp_path / "servers.json").write_text(f'{{"ROS_DISCOVERY_SERVER": "{address}"}}')
        users = {
            "ROS_DISCOVERY_SERVER": address,
            "ROS_STATIC_PEERS": "127.0.0.1",
            "ROS2_EASY_MODE": "127.0.0.1",
            "FASTDDS_ENVIRONMENT_FILE": str(tmp_path / "servers.json"),
            "FASTDDS_BUILTIN_TRANSPORTS": "DEFAULT",
            "FASTDDS_DEFAULT_PROFILES_FILE": str(profile),
            "FASTRTPS_DEFAULT_PROFILES_FILE": str(profile),
        }
        for name, value in users.items():
            monkeypatch.setenv(name, value)
        monkeypatch.delenv("SKIP_DEFAULT_XML_FILE", raising=False)
        stay_on_this_machine(int(os.environ["ROS_DOMAIN_ID"]))
        assert users.keys().isdisjoint(os.environ)
        assert addresses_of(greeter(processes)) == {LOOPBACK}
        with pytest.raises(BlockingIOError):
            server.recv(1, socket.MSG_DONTWAIT)


@needs_a_range
def test_a_peer_that_missed_an_announcement_soon_gets_another(processes):
    """The socket has the discovery port of the domain's 21st participant."""
    with socket.socket(type=socket.SOCK_DGRAM) as peer:
        peer.bind(("127.0.0.1", 7410 + 250 * int(os.environ["ROS_DOMAIN_ID"]) + 2 * 20))
        peer.settimeout(30)
        processes.run(sys.executable, "-c", GREETER, "ours")
        times = []
        while len(times) < 2 or times[-1] - times[0] < 5:
            peer.recv(65536)
            times.append(time.monotonic())
    assert max(later - earlier for earlier, later in pairwise(times)) < 1.5


def test_every_profile_announces_alike():
    profiles = ROOT.glob("tsod_lqr_ros/nodes/shared/*.xml")
    settings = {re.search("<discovery_config>.*</discovery_config>", path.read_text(), re.S)[0] for path in profiles}
    assert len(settings) == 1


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
