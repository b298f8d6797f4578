"""Beside another controller of a managed arm: taking over, handing back, and shadow mode."""

import signal

import numpy as np
import pytest
from managed_arm import CLOCKED, FRICTION, OURS, PID, ManagedArm, trajectory
from std_srvs.srv import Trigger


@pytest.fixture
def arm(make_peer, arm_file):
    return make_peer(ManagedArm, arm_file)


@pytest.fixture
def launch(processes, arm_file):
    def launch():
        values = {"files": [arm_file], "hand_over": PID, "require_watchdog": True, **CLOCKED}
        return processes.node("controller", **values), processes.node("watchdog", **values)

    return launch


def take_over(arm):
    arm.until(lambda: arm.active == OURS and arm.says() == "controlling")
    arm.run(0.5)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_it_takes_over_without_a_jump_and_the_arm_is_handed_back(arm, launch, number):
    controller, _ = launch()
    take_over(arm)
    # The model's own effort at the shoulder is 2 N m less.
    np.testing.assert_allclose(arm.first_command, np.mean(arm.own_efforts[-30:], axis=0), atol=0.3)
    controller.popen.send_signal(number)
    arm.until(lambda: arm.active == PID)
    arm.run(0.5)
    assert (arm.switches, np.abs(arm.path - arm.home).max() < 0.02) == ([OURS, PID], True)
    words = f"handed the robot back to {PID}" if number == signal.SIGKILL else "no controller is in charge"
    arm.until(lambda: words in arm.says("tsod_watchdog"))


def test_it_waits_until_it_can_take_over_and_stays_away_once_it_has_let_go(arm, launch):
    def reset():
        assert arm.call(Trigger, "/tsod_controller/reset").success

    def sways():
        arm.target = arm.home + 0.05 * np.sin(0.1 * len(arm.path))
        return "must first stand still" in arm.says()

    arm.loaded, arm.refuses = [PID], True
    launch()
    arm.until(lambda: f"{OURS} is not loaded" in arm.says())
    arm.loaded = [PID, OURS]
    arm.until(sways)
    arm.until(lambda: "refused the switch" in arm.says())
    arm.refuses = False
    reset()
    take_over(arm)
    handle = arm.send(trajectory((20, arm.place + 0.1)))
    arm.switch_to(PID)  # as by `ros2 control switch_controllers`
    assert "not in control" in arm.result(handle)[2]
    arm.run(1)
    assert (arm.active, f"{OURS} is no longer active" in arm.says()) == (PID, True)
    reset()
    take_over(arm)
    arm.hardware.place(np.array([2.9, *arm.place[1:], 0, 0, 0]))
    arm.until(lambda: arm.active == PID and arm.says().startswith("tripped"))


def test_shadow_mode_says_why_it_learns_nothing_and_then_finds_the_friction(arm, processes, arm_file):
    def friction():
        arm.target = arm.home + 0.5 * np.sin(0.01 * (len(arm.path) - start) * np.array([2.1, 1.7, 2.9]))
        values = {entry.key: entry.value for entry in arm.statuses["tsod_controller"].values}
        return len(arm.path) > start + 600 and "not yet" not in values["friction"] and values["friction"]

    processes.node("controller", files=[arm_file], shadow=True, **CLOCKED)
    for arm.reports, words in ((lambda _: [0.0] * 3, "it is always zero"), (lambda _: [], "effort")):
        arm.until(lambda words=words: words in arm.says().partition("observed_command")[2])
        assert "hardly learning: nobody publishes /effort_controller/commands" in arm.says()
    arm.reports, start = lambda effort: effort, len(arm.path)
    arm.until(friction)
    assert [float(text.split()[0]) for text in friction().split(",")] == pytest.approx(FRICTION, abs=0.1)
    assert (arm.count("learnt") > 100, arm.commands) == (True, [])
