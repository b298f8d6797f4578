"""With the real `ros2 launch`, wherever it is installed."""

import os
import shutil
import signal

import pytest
from bags import COMMAND, STATE
from ros_support import MINIMAL, write_parameters

from tsod_lqr_ros.identification.request import Request
from tsod_lqr_ros.identification.seeding import load_offline

if not os.environ.get("ROS_DISTRO"):
    pytest.importorskip("launch_ros", reason="no package registry carries launch_ros; source ROS 2 to run these")


@pytest.fixture
def launch(processes):
    return lambda name, *given: processes.run(
        shutil.which("ros2"), "launch", "tsod_lqr_ros", f"{name}.launch.py", *given
    )


def test_demo_records_controls_and_ends(launch):
    demo = launch("demo", "duration:=3", f"domain:={os.environ['ROS_DOMAIN_ID']}")
    assert demo.finish() == 0
    assert "controlling" in demo.output()
    assert "Traceback" not in demo.output()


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
