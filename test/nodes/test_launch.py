"""With the real `ros2 launch`, wherever it is installed."""

import os
import re
import shlex
import shutil
import signal

import pytest
from bags import COMMAND, STATE
from dart_world import DartWorld
from managed_arm import CLOCKED, OURS, PID, ManagedArm
from ros_support import COMMAND_TOPIC, MINIMAL, SAFE, becomes_safe, write_parameters

from tsod_lqr_ros.identification.request import Request
from tsod_lqr_ros.identification.seeding import load_offline
from tsod_lqr_ros.settings.parameter_file import read_parameters

if not os.environ.get("ROS_DISTRO"):
    pytest.importorskip("launch_ros", reason="no package registry carries launch_ros; source ROS 2 to run these")


@pytest.fixture
def launch(processes):
    return lambda name, *given, **options: processes.run(
        shutil.which("ros2"), "launch", "tsod_lqr_ros", f"{name}.launch.py", *given, **options
    )


def test_demo_records_controls_and_ends(launch, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    demo = launch("demo", "duration:=3", f"domain:={os.environ['ROS_DOMAIN_ID']}")
    assert demo.finish() == 0
    assert "controlling" in demo.output()
    assert not any(word in demo.output() for word in ("Traceback", "stale"))
    assert list(tmp_path.glob("tsod-demo-*")) == []


def test_record_writes_a_bag(launch, tmp_path):
    assert launch("record", "bag:=recorded").finish() == 0
    assert load_offline([tmp_path / "recorded"], Request(STATE, COMMAND, 0.02)).sources[0].transitions == 3000


def test_robot_is_controlled_under_a_watchdog_and_left_safe(launch, robot, bag, tmp_path):
    params = write_parameters(
        tmp_path / "p.yaml", {**MINIMAL, "offline": [str(bag)], "safe_command": [0.125], "q": [1, 1.5, 1, 1]}
    )
    launched = launch("robot", f"params:={params}", "namespace:=left")
    robot.until_controlled()
    robot.until(lambda: robot.says("tsod_watchdog") == "watching")
    launched.popen.send_signal(signal.SIGINT)
    robot.until(lambda: launched.ended() and robot.last_command == 0.125)
    assert robot.statuses["tsod_controller"].name == "/left/tsod_controller"


@pytest.fixture
def controlled(launch, robot, bag, tmp_path):
    params = write_parameters(tmp_path / "p.yaml", {**MINIMAL, "offline": [str(bag)], "safe_command": [SAFE]})
    launched = launch("robot", f"params:={params}", preexec_fn=os.setpgrp)
    robot.until_controlled()
    robot.until(lambda: robot.says("tsod_watchdog") == "watching" and robot.last_command != SAFE)
    return launched


def process_of(node, launched):
    return int(re.search(rf"{node}-\d+\]: process started with pid \[(\d+)", launched.output())[1])


@pytest.mark.parametrize(
    ("send", "number"), [(os.kill, signal.SIGTERM), (os.killpg, signal.SIGQUIT), (os.killpg, signal.SIGINT)]
)
def test_a_signal_to_launch_leaves_the_safe_command_and_no_node(controlled, robot, send, number):
    send(controlled.popen.pid, number)
    becomes_safe(robot)
    robot.until(lambda: controlled.ended() and not robot.node.count_publishers(COMMAND_TOPIC))
    assert robot.last_command == SAFE


def test_ctrl_z_leaves_the_safe_command(controlled, robot):
    os.killpg(controlled.popen.pid, signal.SIGTSTP)
    try:
        becomes_safe(robot)
        robot.simulate(0.5)
        assert robot.last_command == SAFE
    finally:
        os.killpg(controlled.popen.pid, signal.SIGCONT)


@pytest.mark.parametrize("node", ["tsod_controller", "tsod_watchdog"])
def test_robot_fails_by_name_once_the_safe_command_is_out(controlled, robot, node):
    os.kill(process_of(node, controlled), signal.SIGKILL)
    becomes_safe(robot)
    robot.until(controlled.ended)
    assert (controlled.finish(), robot.last_command) == (1, SAFE)
    assert f"{node} was killed by signal 9" in controlled.output()


@pytest.fixture
def unpaused(tmp_path, monkeypatch):
    """Puts stand-ins for Gazebo's programs first on the paths. Returns the file that its `service` tool writes."""
    prefix, asked = tmp_path / "gazebo", tmp_path / "asked"
    empty = "from launch import LaunchDescription as generate_launch_description"
    files = {
        "share/ament_index/resource_index/packages/ros_gz_sim": "",
        "share/ament_index/resource_index/packages/ros_gz_bridge": "",
        "share/ros_gz_sim/launch/gz_sim.launch.py": empty,
        "lib/ros_gz_bridge/parameter_bridge": "#!/bin/sh\nexec sleep 600",
        **{f"bin/{tool}": f'#!/bin/sh\necho "$@" > {shlex.quote(str(asked))}' for tool in ("gz", "ign")},
    }
    for name, text in files.items():
        (prefix / name).parent.mkdir(parents=True, exist_ok=True)
        (prefix / name).write_text(text)
        (prefix / name).chmod(0o755)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(prefix), prepend=os.pathsep)
    monkeypatch.setenv("PATH", str(prefix / "bin"), prepend=os.pathsep)
    return asked


def test_gazebo_unpauses_the_world_and_fails_by_name_when_the_bridge_dies(launch, make_peer, unpaused):
    world, launched = make_peer(DartWorld), launch("gazebo", "headless:=true")
    world.until(lambda: unpaused.exists() and "pause: false" in unpaused.read_text() and world.forces)
    world.paused = False
    world.until(lambda: world.count("learnt") > 50 and world.forces[-1].data != 0)
    os.kill(process_of("parameter_bridge", launched), signal.SIGKILL)
    world.until(lambda: launched.ended() and world.forces[-1].data == 0)
    assert launched.finish() == 1
    assert "ros_gz_bridge ended with status -9" in launched.output()


def test_gazebos_bridge_outlives_a_killed_controller_until_the_safe_command_is_in(launch, make_peer, unpaused):
    world, launched = make_peer(DartWorld), launch("gazebo", "headless:=true")
    world.until(lambda: unpaused.exists() and world.forces)
    world.paused, bridge = False, process_of("parameter_bridge", launched)
    world.until(lambda: world.count("learnt") > 50 and world.forces[-1].data != 0)
    os.kill(process_of("tsod_controller", launched), signal.SIGKILL)
    world.until(lambda: world.forces[-1].data == 0)
    os.kill(bridge, 0)  # it is still there
    world.until(launched.ended)
    assert launched.finish() == 1


def test_robot_fails_when_the_controller_refuses_its_parameters(launch, tmp_path):
    launched = launch("robot", f"params:={write_parameters(tmp_path / 'p.yaml', MINIMAL | {'offline': ['nowhere']})}")
    assert launched.finish() == 1
    assert "nowhere does not exist" in launched.output()


def test_robot_takes_an_arm_over_and_hands_it_back(launch, make_peer, arm_file):
    arm = make_peer(ManagedArm, arm_file)
    values = read_parameters([arm_file], "tsod_controller") | CLOCKED
    launched = launch(
        "robot", f"params:={write_parameters(arm_file.with_name('clocked.yaml'), values)}", f"hand_over:={PID}"
    )
    arm.until(lambda: arm.active == OURS and len(arm.commands) > 50)
    launched.popen.send_signal(signal.SIGINT)
    arm.until(lambda: arm.active == PID and launched.ended())
    assert (launched.finish(), arm.switches) == (0, [OURS, PID])
