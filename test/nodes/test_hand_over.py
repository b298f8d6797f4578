"""Beside another controller of a managed arm: taking over, handing back, and shadow mode."""

import signal

import numpy as np
import pytest
from managed_arm import CLOCKED, FRICTION, FROM_LAST_COMMAND, OURS, PID, THIRD, ManagedArm, trajectory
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
    assert arm.switches == [OURS, PID]
    assert np.abs(arm.path - arm.home).max() < 0.02
    words = f"handed the robot back to {PID}" if number == signal.SIGKILL else "no controller is in charge"
    arm.until(lambda: words in arm.says("tsod_watchdog"))


def test_it_waits_until_it_can_take_over_and_stays_away_once_it_has_let_go(arm, launch):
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
    reset(arm)
    take_over(arm)
    handle = arm.send(trajectory((20, arm.place + 0.1)))
    arm.switch_to(PID)  # as by `ros2 control switch_controllers`
    assert "not in control" in arm.result(handle)[2]
    arm.run(1)
    assert arm.active == PID
    assert f"{OURS} is no longer active" in arm.says()
    reset(arm)
    take_over(arm)
    arm.hardware.place(np.array([2.9, *arm.place[1:], 0, 0, 0]))
    arm.until(lambda: arm.active == PID and arm.says().startswith("tripped"))


def farthest(arm):
    distance = np.abs(arm.path - arm.home).max()
    print(f"moved by {distance:.3f} rad")
    return distance


def reset(arm):
    assert arm.call(Trigger, "/tsod_controller/reset").success


@pytest.mark.parametrize("quirk", ["", "loses_answers", "always_says_ok"])
def test_the_other_controller_is_restarted_if_ours_fails_to_start(arm, launch, quirk):
    arm.fails_to_start = {OURS}
    if quirk:
        setattr(arm, quirk, True)
    launch()
    arm.until(lambda: "refused the switch" in arm.says() or "no longer active" in arm.says())
    arm.run(0.5)
    assert arm.switches == [None, PID]
    assert all(request.activate_asap for request in arm.requests)
    assert farthest(arm) < 0.15


def test_a_dropped_forward_controller_is_replaced_and_a_third_one_is_left_alone(arm, launch):
    launch()
    take_over(arm)
    arm.fails_to_start = {PID, OURS}
    arm.switch_to(None)
    arm.until(lambda: len(arm.switches) > 5 and "no controller holds the robot" in arm.says())
    arm.fails_to_start = {PID}
    arm.until(lambda: arm.active == OURS and arm.says() == "controlling")
    arm.fails_to_start = set()
    arm.command_length = 4
    arm.until(lambda: "no longer active" in arm.says())
    assert arm.switches[-2:] == [None, PID]
    assert farthest(arm) < 0.1
    arm.command_length = 3
    reset(arm)
    take_over(arm)
    arm.requests.clear()
    arm.switch_to(THIRD)
    arm.until(lambda: f"{THIRD} holds the robot; ~/reset" in arm.says())
    reset(arm)
    arm.until(lambda: f"{THIRD} holds the robot, and hand_over names" in arm.says())
    arm.run(0.5)
    assert arm.requests == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_ours_is_restarted_if_the_other_fails_to_start_at_a_hand_back(arm, launch, number):
    controller, watchdog = launch()
    take_over(arm)
    arm.fails_to_start = {PID}
    controller.popen.send_signal(number)
    reporter = controller if number == signal.SIGINT else watchdog
    arm.until(lambda: controller.ended() and f"did not hand the robot back to {PID}" in reporter.output())
    if number == signal.SIGKILL:
        arm.run(2.5)  # a second try would have come by now
    assert arm.switches == [OURS, None, OURS]
    assert farthest(arm) < 0.1


def test_a_tripped_arm_is_kept_if_the_other_fails_to_start_and_a_refusal_is_retried(arm, launch):
    launch()
    take_over(arm)
    arm.refuses = arm.held = True
    arm.hardware.place(np.array([2.9, *arm.place[1:], 0, 0, 0]))
    arm.until(lambda: "did not hand the robot back" in arm.says())
    arm.refuses = False
    arm.fails_to_start = {PID}
    arm.until(lambda: None in arm.switches)
    arm.run(2.5)
    assert arm.switches == [OURS, None, OURS]


@pytest.mark.parametrize(("holder", "words"), [(None, f"back to {PID}"), (THIRD, f"until {THIRD} took over")])
def test_the_watchdog_acts_on_who_holds_the_arm(arm, launch, holder, words):
    controller, _ = launch()
    take_over(arm)
    controller.popen.kill()
    arm.until(controller.ended)
    arm.requests.clear()
    arm.switch_to(holder)
    arm.until(lambda: words in arm.says("tsod_watchdog"))
    assert (arm.active, len(arm.requests)) == ((THIRD, 0) if holder else (PID, 1))


def test_a_position_controller_that_would_return_to_its_stale_command_keeps_the_arm(arm, launch):
    arm.interfaces[PID] = "position"
    controller, _ = launch()
    arm.until(lambda: arm.switches or f"set its parameter {FROM_LAST_COMMAND} to false" in arm.says())
    arm.parameters = {}
    arm.until(lambda: arm.switches or f"a version that has the parameter {FROM_LAST_COMMAND}" in arm.says())
    assert arm.switches == []
    arm.parameters = {FROM_LAST_COMMAND: False}
    take_over(arm)
    goal = arm.place + 0.2
    assert arm.result(arm.send(trajectory((1.5, goal))))[1] == 0
    controller.popen.send_signal(signal.SIGINT)
    arm.until(lambda: arm.active == PID)
    assert np.abs(arm.run(1) - goal).max() < 0.05


def test_no_command_goes_stale_on_interfaces_that_ours_writes_to(arm, launch):
    arm.interfaces[PID] = arm.interfaces[OURS] = "position"
    launch()
    arm.until(lambda: arm.switches or FROM_LAST_COMMAND in arm.says())
    assert arm.switches == [OURS]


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
    assert arm.count("learnt") > 100
    assert arm.commands == []
