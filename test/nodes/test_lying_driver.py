"""A flawed arm whose driver sends false readings to real nodes."""

import signal

import numpy as np
import pytest
from days import Day
from rclpy.qos import qos_profile_sensor_data
from robots import ARM_POSE, recorded
from ros_support import Peer
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from support import ROOT

# The time-out leaves room for stalls of the one core that all three share.
NODE = {"require_watchdog": True, "watchdog_timeout": 0.15}


class LyingArm(Peer):
    """It is held until its first command, and keeps its last one."""

    STEP = 0.01

    def __init__(self, file):
        super().__init__()
        self.day = Day(file)
        self.commands, self.places, self.lies, self.silent = [], [], [], False
        self.publisher = self.node.create_publisher(JointState, "/joint_states", qos_profile_sensor_data)
        topic = self.day.values["command"][0].partition(":")[0]
        self.node.create_subscription(Float64MultiArray, topic, lambda m: self.commands.append(np.array(m.data)), 100)

    def step(self):
        hardware = self.day.hardware
        if self.commands:
            hardware.advance(self.commands[-1], self.day.rng)
        self.places.append(hardware.state[:3])
        if self.lies or not self.silent:
            state = (self.lies.pop()(hardware.measured) if self.lies else hardware.measured).tolist()
            self.publisher.publish(JointState(name=self.day.values["actuated"], position=state[:3], velocity=state[3:]))

    def moved_since(self, step):
        return np.abs(np.array(self.places[step:]) - self.places[step]).max()


@pytest.fixture(scope="module")
def servo_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("servo")
    return recorded(folder, ROOT / "config/arm.urdf", pose=ARM_POSE, rate=100.0, command_interface="position")


def in_control(arm, processes, file):
    controller, _ = (processes.node(name, files=[file], **NODE) for name in ("controller", "watchdog"))
    arm.until(lambda: arm.count("ticks") > 200 and arm.says("tsod_watchdog") == "watching")
    return controller


def off_by(index, amount):
    return lambda state: state + amount * (np.arange(6) == index)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_position_arm_stays_when_its_last_reading_is_a_turn_off(make_peer, processes, servo_file, number):
    arm = make_peer(LyingArm, servo_file)
    controller, first = in_control(arm, processes, servo_file), arm.steps
    arm.lies, arm.silent = [off_by(2, 2 * np.pi)], True
    arm.until(lambda: arm.says().startswith("stopped"))
    controller.popen.send_signal(number)
    arm.until(controller.ended)
    arm.simulate(1)
    assert np.abs(arm.commands).max() <= 2.8
    assert arm.moved_since(first) < 0.02


@pytest.mark.parametrize("watchdog", [False, True], ids=["controller", "watchdog"])
def test_an_arm_stays_when_the_last_reading_before_a_silence_is_false(make_peer, processes, arm_file, watchdog):
    arm = make_peer(LyingArm, arm_file)
    controller = in_control(arm, processes, arm_file)
    if watchdog:
        controller.popen.kill()
        arm.until(lambda: "the controller was silent" in arm.says("tsod_watchdog"))
    first = arm.steps
    for lie in (lambda state: 0 * state, off_by(1, 0.2), off_by(4, 5.0)):
        arm.lies, arm.silent = [lie], True
        arm.simulate(0.7)
        arm.silent = False
        arm.simulate(1)
    assert arm.moved_since(first) < 0.1


def test_control_is_not_taken_on_the_zeros_of_a_driver_that_starts(make_peer, lockstep, servo_file):
    arm = make_peer(LyingArm, servo_file)
    arm.silent = True
    lockstep(arm, files=[servo_file])
    arm.until(lambda: "no state yet" in arm.says() and arm.publisher.get_subscription_count())
    arm.lies, arm.silent = [lambda state: 0 * state] * 10, False
    arm.until(lambda: arm.count("ticks") > 50)
    assert np.abs(np.array(arm.commands) - arm.day.home[:3]).max() < 0.1
