"""What the watchdog sends, and what it says of whether that has arrived. The test plays the controller."""

import signal
import sys

import pytest
import rclpy
from ros_support import COMMAND_TOPIC, SAFE
from std_msgs.msg import Bool, Float64MultiArray

LISTENER = f"""
import rclpy
from std_msgs.msg import Float64MultiArray
rclpy.init()
node = rclpy.create_node("robot")
node.create_subscription(Float64MultiArray, "{COMMAND_TOPIC}", lambda message: print(*message.data, flush=True), 1)
rclpy.spin(node)
"""


@pytest.fixture
def beat_until(peer):
    """From a node of its own, since the watchdog does not take the controller's node for the robot."""
    node = rclpy.create_node("controller")
    beats = node.create_publisher(Bool, f"{COMMAND_TOPIC}/tsod_heartbeat", 1)
    yield lambda condition: peer.until(lambda: beats.publish(Bool(data=True)) or condition())
    node.destroy_node()


def says(peer):
    return peer.says("tsod_watchdog")


def test_it_claims_nothing_while_the_robot_is_undiscovered_and_outlasts_ctrl_c_to_reach_it(peer, start, beat_until):
    watchdog = start(node="watchdog", safe_command=[SAFE], watchdog_timeout=0.5)
    beat_until(lambda: says(peer) not in ("", "no controller is in charge"))
    assert says(peer) == f"cannot guard the robot: it has found no subscriber to {COMMAND_TOPIC}"
    peer.until(lambda: "silent" in says(peer))
    watchdog.popen.send_signal(signal.SIGINT)
    peer.simulate(1.5)
    assert "cannot deliver the safe command" in says(peer)
    assert "sent the safe command" not in watchdog.output()
    heard = peer.listen(Float64MultiArray, COMMAND_TOPIC)
    peer.until(watchdog.ended)
    assert list(heard[-1].data) == [SAFE]
    assert watchdog.output().rstrip().endswith("sent the safe command")


@pytest.mark.parametrize("rate", [50.0, 1000.0])
def test_it_says_that_a_command_is_unacknowledged_until_the_robot_has_it(peer, start, processes, beat_until, rate):
    robot = processes.run(sys.executable, "-c", LISTENER)
    start(node="watchdog", safe_command=[SAFE], watchdog_timeout=0.5, rate=rate)
    beat_until(lambda: says(peer) == "watching")
    robot.popen.send_signal(signal.SIGSTOP)
    peer.until(lambda: "silent" in says(peer))
    peer.simulate(0.6)
    assert says(peer).endswith("not acknowledged yet")
    robot.popen.send_signal(signal.SIGCONT)
    peer.until(lambda: says(peer).endswith("sent the safe command") and str(SAFE) in robot.output(), patience=10)


def test_the_controllers_safe_command_is_kept_within_the_limits(peer, start, beat_until):
    heard = peer.listen(Float64MultiArray, COMMAND_TOPIC)
    told = peer.node.create_publisher(Float64MultiArray, f"{COMMAND_TOPIC}/tsod_safe_command", 1)
    start(node="watchdog", safe_command=[SAFE], watchdog_timeout=0.5)
    beat_until(lambda: says(peer) == "watching")
    peer.until(lambda: told.publish(Float64MultiArray(data=[-50.0])) or (heard and heard[-1].data[0] != SAFE))
    assert list(heard[-1].data) == [-20.0]
