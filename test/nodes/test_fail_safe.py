"""Whatever happens to a process, the robot gets the safe command, and nothing makes it jump."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import yaml
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import GetParameters, ListParameters, SetParameters
from rclpy.parameter import Parameter, parameter_value_to_python
from ros_support import COMMAND_TOPIC, MINIMAL, SAFE, Peer, becomes_safe, write_parameters
from std_msgs.msg import Bool, Float64, Float64MultiArray

GUARDED = {"safe_command": [SAFE], "require_watchdog": True}


def watched(robot):
    robot.until(lambda: robot.says("tsod_watchdog") == "watching" and robot.count("learnt") > 10)
    robot.until(lambda: robot.says() == "controlling" and robot.last_command != SAFE)


def state_of(process):
    with suppress(OSError):
        return Path(f"/proc/{process}/stat").read_text().rpartition(") ")[2][0]
    return "Z"


def as_one_job(start):
    """In one process group, as a terminal has them."""
    controller = start(popen={"preexec_fn": os.setpgrp}, **GUARDED)
    group = controller.popen.pid
    return controller, start(node="watchdog", popen={"preexec_fn": lambda: os.setpgid(0, group)}, **GUARDED), group


def test_ctrl_z_leaves_the_safe_command_and_fg_resumes(robot, start):
    controller, watchdog, group = as_one_job(start)
    watched(robot)
    os.killpg(group, signal.SIGTSTP)
    becomes_safe(robot)
    robot.until(lambda: state_of(controller.popen.pid) == "T")
    assert robot.last_command == SAFE
    assert state_of(watchdog.popen.pid) != "T"
    robot.state = np.array([0, 0.02, 0, 0])
    os.killpg(group, signal.SIGCONT)
    watched(robot)


def test_ctrl_backslash_leaves_the_safe_command(robot, start):
    controller, watchdog, group = as_one_job(start)
    watched(robot)
    os.killpg(group, signal.SIGQUIT)
    becomes_safe(robot)
    robot.until(lambda: controller.ended() and watchdog.ended())
    assert (robot.last_command, controller.finish(), watchdog.finish()) == (SAFE, 0, 0)


def test_a_second_ctrl_c_does_not_change_the_exit_status(robot, start):
    controller, watchdog, group = as_one_job(start)
    watched(robot)
    robot.until(lambda: (controller.ended() and watchdog.ended()) or os.killpg(group, signal.SIGINT))
    assert (controller.finish(), watchdog.finish()) == (0, 0)


PARENT = """
import subprocess, sys, time
for node in ("controller", "watchdog"):
    print(subprocess.Popen([sys.executable, "-m", f"tsod_lqr_ros.nodes.{node}", *sys.argv[1:]]).pid, flush=True)
time.sleep(1000)
"""


def test_the_nodes_stop_safely_when_their_parent_dies(robot, processes, bag, tmp_path):
    file = write_parameters(tmp_path / "p.yaml", MINIMAL | GUARDED | {"offline": [str(bag)]})
    parent = processes.run(sys.executable, "-c", PARENT, "--ros-args", "--params-file", file)
    watched(robot)
    parent.popen.terminate()
    becomes_safe(robot)
    robot.until(lambda: all(state_of(child) == "Z" for child in parent.output().split()[:2]))
    assert robot.last_command == SAFE
    assert "its parent has ended" in parent.output()


def test_a_subscriber_to_the_heartbeat_is_no_watchdog_and_nothing_is_sent_meanwhile(robot, start_here):
    beats = robot.listen(Bool, f"{COMMAND_TOPIC}/tsod_heartbeat")
    start_here(robot, **GUARDED)
    robot.until(lambda: len(beats) > 200)
    assert (robot.says(), robot.commands) == ("waiting: no watchdog is listening yet", [])


def test_a_dead_watchdog_brings_the_safe_command_until_there_is_a_new_one(robot, start):
    start(**GUARDED)
    watchdog = start(node="watchdog", **GUARDED)
    watched(robot)
    watchdog.popen.kill()
    becomes_safe(robot)
    robot.until(lambda: robot.says() == "stopped: the watchdog is gone")
    robot.step, robot.state = robot.publish, np.array([0, 0.02, 0, 0])
    start(node="watchdog", **GUARDED)
    robot.until(lambda: robot.last_command != SAFE)


def test_the_watchdog_insists_on_the_controllers_safe_command_until_another_takes_over(robot, start):
    controller = start(**GUARDED)
    start(node="watchdog", safe_command=[7.0])
    watched(robot)
    change = [Parameter("safe_command", value=[1.0]).to_parameter_msg()]
    (result,) = robot.call(SetParameters, "/tsod_watchdog/set_parameters", parameters=change).results
    assert not result.successful
    assert "start-up only" in result.reason
    controller.popen.kill()
    becomes_safe(robot)
    since = time.monotonic()
    robot.until(lambda: robot.commands[-1][0] > since + 2.5)
    assert robot.last_command == SAFE
    rival = robot.node.create_publisher(Float64MultiArray, COMMAND_TOPIC, 1)
    robot.until(lambda: rival.publish(Float64MultiArray(data=[3.0])) or "took over" in robot.says("tsod_watchdog"))
    robot.simulate(0.1)
    heard = len(robot.commands)
    robot.simulate(0.3)
    assert len(robot.commands) == heard


def test_parameters_under_the_controllers_name_serve_the_watchdog(robot, processes, bag, tmp_path):
    values = MINIMAL | GUARDED | {"offline": [str(bag)]}
    (tmp_path / "p.yaml").write_text(yaml.safe_dump({"tsod_controller": {"ros__parameters": values}}))
    controller, _ = (processes.node(name, files=[tmp_path / "p.yaml"]) for name in ("controller", "watchdog"))
    watched(robot)
    controller.popen.kill()
    becomes_safe(robot)


@pytest.mark.parametrize("fault", ["silent", "garbled"])
def test_nothing_is_sent_before_it_has_had_control(robot, start, fault):
    setattr(robot, fault, True)
    controller = start(safe_command=[SAFE])
    robot.until(lambda: "no state yet" in robot.says() or "not finite" in robot.says())
    robot.simulate(2.5)
    controller.popen.send_signal(signal.SIGINT)
    robot.until(controller.ended)
    robot.simulate(0.1)
    assert robot.commands == []


@pytest.mark.parametrize("clock", ["its own", "ours"])
def test_a_backlog_of_old_states_brings_the_safe_command(robot, start_here, clock):
    if clock == "ours":
        robot.stamp = lambda: robot.time_source.wall_nanoseconds()
    start_here(robot, safe_command=[SAFE])
    robot.until_controlled()
    robot.behind = 200
    becomes_safe(robot)
    robot.until(lambda: "old stamps" in robot.says())
    heard = len(robot.commands)
    robot.simulate(0.5)
    assert {command for _, command in robot.commands[heard:]} == {SAFE}
    robot.behind = 0
    robot.until(lambda: robot.says().startswith("controlling"))


class Servo(Peer):
    """A joint at 1 rad that follows a commanded position."""

    def __init__(self):
        super().__init__()
        self.position, self.farthest, self.garbled = 1.0, 0.0, False
        self.commands, self.publisher = self.listen(Float64, "/target"), self.node.create_publisher(Float64, "/q", 1)

    def step(self):
        self.position += 0.05 * (self.commands[-1].data - self.position) if self.commands else 0.0
        self.farthest = max(self.farthest, abs(self.position - 1))
        self.publisher.publish(Float64(data=np.nan if self.garbled else self.position + 1e-9 * (self.steps % 7)))


@pytest.fixture
def servo_parameters(tmp_path):
    rng, q, rows = np.random.default_rng(0), 1.0, ["time,q,target"]
    for step in range(500):
        rows.append(f"{step * 0.02},{q},{(target := 1 + 0.1 * rng.standard_normal())}")
        q += (1 - 0.95**5) * (target - q)
    (tmp_path / "servo.csv").write_text("\n".join(rows))
    return {
        "state": ["/q:data"],
        "command": ["/target:data"],
        "offline_state": ["q"],
        "offline_command": ["target"],
        "types": ["/q=std_msgs/msg/Float64", "/target=std_msgs/msg/Float64"],
        "offline": ["servo.csv"],
        "operating_state": [1.0],
        "operating_command": [1.0],
        "command_rate_max": [0.5],
        "autostart": True,
    }


@pytest.mark.parametrize("end", [signal.SIGINT, signal.SIGKILL])
def test_a_position_commanded_robot_stays_put_through_activation_a_fault_and_a_stop(
    make_peer, processes, servo_parameters, end
):
    values = servo_parameters | {"safe_hold": ["/q:data"], "command_min": [0.5], "require_watchdog": True}
    servo, controller = make_peer(Servo), processes.node("controller", **values)
    processes.node("watchdog", **values)
    for garbled, status in ((False, "controlling"), (True, "stopped"), (False, "controlling")):
        servo.garbled = garbled
        servo.until(lambda status=status: servo.says().startswith(status))
        servo.simulate(0.3)
    for step in (Transition.TRANSITION_DEACTIVATE, Transition.TRANSITION_ACTIVATE):
        assert servo.call(ChangeState, "/tsod_controller/change_state", transition=Transition(id=step)).success
    servo.until(lambda: servo.says().startswith("controlling") and servo.says("tsod_watchdog") == "watching")
    controller.popen.send_signal(end)
    servo.until(lambda: controller.ended() and servo.says("tsod_watchdog") != "watching")
    servo.simulate(0.3)
    print(f"moved by {servo.farthest:.2g} rad")
    assert servo.farthest < 0.01
    assert len(servo.commands) > 30


def test_the_rate_limit_starts_from_another_controllers_command(make_peer, lockstep, servo_parameters):
    servo = make_peer(Servo)
    other, step = servo.node.create_publisher(Float64, "/target", 1), servo.step
    servo.step = lambda: other.publish(Float64(data=1.25))
    lockstep(servo, **servo_parameters)
    servo.until(lambda: "no state yet" in servo.says() and other.get_subscription_count() == 2)
    servo.simulate(0.3)
    servo.step = step
    servo.until(lambda: servo.commands[-1].data != 1.25)
    assert next(c.data for c in servo.commands if c.data != 1.25) == pytest.approx(1.24)


def test_a_dump_of_its_parameters_loads_again(robot, start, processes, tmp_path):
    first = start(state_max=[2.0, 1.0, np.inf, np.inf])
    robot.until_controlled()
    names = robot.call(ListParameters, "/tsod_controller/list_parameters").result.names
    values = [robot.call(GetParameters, "/tsod_controller/get_parameters", names=[name]).values for name in names]
    dump = {
        name: parameter_value_to_python(found[0]) if found else None for name, found in zip(names, values, strict=True)
    }
    text = yaml.safe_dump({"/tsod_controller": {"ros__parameters": dump}})
    assert ": null" in text
    assert ".inf" in text
    # `ros2 param load` sends what it cannot type as text.
    changes = [
        Parameter(name, value=str(dump[name])).to_parameter_msg() for name in ("state_max", "angles", "max_cost")
    ]
    results = robot.call(SetParameters, "/tsod_controller/set_parameters", parameters=changes).results
    assert [result.reason for result in results] == [""] * 3
    first.end()
    (tmp_path / "dump.yaml").write_text(text)
    robot.until(lambda: robot.says().startswith("inactive"))
    robot.hold_again()
    processes.node("controller", files=[tmp_path / "dump.yaml"])
    robot.until_controlled()


def test_the_node_says_that_its_commands_have_no_effect(robot, start_here):
    def held():
        robot.state = np.array([0, 0.05, 0, 0]) + 1e-4 * robot.rng.standard_normal(4)
        robot.publish()

    robot.step = held
    start_here(robot)
    robot.until(lambda: "commands have no effect" in robot.says())
    assert robot.statuses["tsod_controller"].level == b"\x01"


@pytest.mark.long
def test_kills_beside_busy_loops_all_end_in_the_safe_command(robot, start):
    """TSOD_KILLS=100 kills it that often, and `pytest -rP` shows the delays."""
    loops = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(8)]
    delays, robot.step = [], lambda: (robot.state.__setitem__(0, robot.rng.uniform(0.1, 0.2)), robot.publish())
    try:
        start(node="watchdog", **GUARDED)
        for _ in range(int(os.environ.get("TSOD_KILLS", "5"))):
            controller = start(**GUARDED)
            for order in (signal.SIGSTOP, signal.SIGCONT):  # the loops rest while Python starts, which saves time
                for loop in loops:
                    loop.send_signal(order)
                heard = len(robot.commands)
                robot.until(
                    lambda n=heard: sum(c != SAFE for _, c in robot.commands[n:]) > 10 and robot.last_command != SAFE
                )
            killed = time.monotonic()
            controller.popen.kill()
            robot.until(controller.ended)
            robot.until(lambda: [command for _, command in robot.commands[-3:]] == [SAFE] * 3)
            last_force = max(index for index, (_, command) in enumerate(robot.commands) if command != SAFE)
            delays.append(robot.commands[last_force + 1][0] - killed)
    finally:
        for loop in loops:
            loop.kill()
            loop.wait()
    print(
        f"{len(delays)} kills; least, median, 90, 99 %, most: {np.percentile(delays, [0, 50, 90, 99, 100]).round(3)} s"
    )
    assert robot.last_command == SAFE


@pytest.mark.parametrize("stage", ["active", "in-control"])
def test_what_launch_files_wait_with_does_not_read_the_log(robot, start, processes, monkeypatch, stage):
    monkeypatch.setenv("RCUTILS_LOGGING_USE_STDOUT", "1")
    waiting, robot.silent = processes.run(sys.executable, "-m", "tsod_lqr_ros.nodes.wait", stage), True
    start("--log-level", "fatal")
    robot.until(lambda: "no state yet" in robot.says())
    if stage == "in-control":
        robot.simulate(1.5)
        assert not waiting.ended()
        robot.silent = False
    robot.until(waiting.ended)
    assert waiting.finish() == 0
