"""A flawed arm and a quadrotor, as real processes, when their controller ends."""

import signal

import numpy as np
import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Odometry
from rclpy.time import Time
from robots import recorded
from ros_support import Robot
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from support import ROOT

# Slowed, so that four processes fit one core. The time-outs leave room for its stalls.
ROBOT = {"mode": "robot", "perturbation_relative": 0.25, "publish_clock": True, "real_time_factor": 0.5}
NODE = {"use_sim_time": True, "trigger": "state", "require_watchdog": True, "watchdog_timeout": 0.15}


def started(peer, processes, file, **flaws):
    processes.node("simulator", files=[file], **ROBOT, **flaws)
    controller, _ = (processes.node(name, files=[file], **NODE) for name in ("controller", "watchdog"))
    peer.until(lambda: peer.count("ticks") > 150 and peer.says("tsod_watchdog") == "watching")
    return controller


def after(peer, messages, count):
    first = len(messages)
    peer.until(lambda: len(messages) > first + count)
    return messages[first:]


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_an_arm_is_braked_and_held(peer, processes, arm_file, number):
    flaws = {"encoder_step": [0.0004], "velocity_filter": 1.0, "dry_friction": [0.4, 0.6, 0.3]}
    controller, states = started(peer, processes, arm_file, **flaws), peer.listen(JointState, "/joint_states")
    peer.send_reference([2.5, -0.5, 1.0, 0.0, 0.0, 0.0])
    peer.until(lambda: states and states[-1].velocity[0] > 1.5)
    controller.popen.send_signal(number)
    path = np.array([state.position for state in after(peer, states, 200)])
    assert np.abs(path[:, 1:] - [-0.5, 1.0]).max() < 0.15
    assert np.ptp(path[:, 0]) < 0.5
    assert np.ptp(path[-50:], axis=0).max() < 0.02


def test_a_quadrotor_sinks_level_under_the_watchdog(peer, processes, tmp_path):
    file = recorded(tmp_path, ROOT / "config/quadrotor.xml")
    controller = started(peer, processes, file, initial_state=[5.0, 0, 3, 0, 0, 2, *[0] * 6], motor_lag=0.01)
    states = peer.listen(Odometry, "/odom")
    controller.popen.kill()
    last = after(peer, states, 200)[-1]
    assert (last.pose.pose.position.x, last.pose.pose.position.y) == pytest.approx((5, 0), abs=0.3)
    assert -0.8 < last.twist.twist.linear.z < -0.2


def test_a_reference_that_came_while_it_was_inactive_is_dropped(robot, start_here):
    start_here(robot, autostart=False)
    for transition in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE):
        assert robot.call(ChangeState, "/tsod_controller/change_state", transition=Transition(id=transition)).success
        if transition == Transition.TRANSITION_CONFIGURE:
            robot.send_reference([1.5, 0.0, 0.0, 0.0])
    robot.until(lambda: robot.count("learnt") > 200)
    assert abs(robot.state[0]) < 0.4


def test_two_clocks_are_named_and_nothing_is_commanded(robot, start_here):
    def step():
        clock.publish(Clock(clock=Time(nanoseconds=robot.stamp()).to_msg()))
        Robot.step(robot)

    clock, rival = (robot.node.create_publisher(Clock, "/clock", 1) for _ in range(2))
    robot.step = step
    start_here(robot, use_sim_time=True)
    robot.until(lambda: "more than one node publishes /clock" in robot.says())
    robot.simulate(1)
    assert robot.commands == []
    robot.node.destroy_publisher(rival)
    robot.until(lambda: robot.commands, patience=1)
