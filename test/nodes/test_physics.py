import os
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from bags import COMMAND
from dart_world import BRIDGE, WORLD, DartWorld, load_world, plugin_joints
from ros_support import Peer
from sensor_msgs.msg import JointState
from support import ROOT

from tsod_lqr_ros.nodes.launching import IN_CONTROL, world_name
from tsod_lqr_ros.plants.cartpole import CartPole
from tsod_lqr_ros.recordings.signals import Signal
from tsod_lqr_ros.settings.parameter_file import read_parameters

CONFIG = ROOT / "config/gazebo.yaml"


def test_the_world_is_valid_sdf():
    tool = shutil.which("ign") or shutil.which("gz")
    if tool is None and not os.environ.get("CI"):
        pytest.skip("needs the packages ignition-tools, libsdformat-dev and sdformat-sdf")
    checked = subprocess.run([tool, "sdf", "-k", WORLD], capture_output=True, text=True)
    assert (checked.returncode, checked.stdout.strip()) == (0, "Valid.")


def test_world_bridge_and_controller_name_the_same_topics():
    model, (driven,) = (
        ElementTree.parse(WORLD).find(".//model").get("name"),
        plugin_joints("gz-sim-apply-joint-force-system"),
    )
    assert {(entry["gz_topic_name"], entry["gz_type_name"], entry["direction"]) for entry in BRIDGE} == {
        ("/clock", "gz.msgs.Clock", "GZ_TO_ROS"),
        (f"/world/{world_name(WORLD)}/model/{model}/joint_state", "gz.msgs.Model", "GZ_TO_ROS"),
        (f"/model/{model}/joint/{driven}/cmd_force", "gz.msgs.Double", "ROS_TO_GZ"),
    }
    values = read_parameters([CONFIG], "tsod_controller")
    bridged = {f"{entry['ros_topic_name']}={entry['ros_type_name']}" for entry in BRIDGE}
    assert bridged == {*values["types"], "/clock=rosgraph_msgs/msg/Clock"}
    joints = {Signal.parse(name).path[0].key for name in values["state"]}
    assert joints == set(plugin_joints("gz-sim-joint-state-publisher-system"))
    assert values["actuated"] == [driven]


def test_the_nonlinear_cart_pole_moves_as_in_dart():
    (world, robot), plant, state = load_world(), CartPole(1.5, 0.15, 0.6), np.array([0, 0.1, 0, 0])
    for _ in range(15):
        state = plant.flow(state, [1.0])
        for _ in range(20):
            robot.getJoint("slider").setForce(0, 1.0)
            world.step()
    np.testing.assert_allclose([*robot.getPositions(), *robot.getVelocities()], state - [0, 0.1, 0, 0], atol=2e-3)


LATER_SEEDS = range(1, int(os.environ.get("TSOD_DART_SEEDS", "2")))


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in LATER_SEEDS)])
def test_balances_the_dart_world_from_mujoco_data_through_a_pause_and_a_reset(make_peer, processes, seed):
    model = str(ROOT / "config/cartpole.urdf")
    assert processes.node("simulator", files=[CONFIG], model=model, bag="bags/gazebo", seed=seed).finish() == 0
    world = make_peer(DartWorld)
    processes.node("watchdog", files=[CONFIG])
    controller = processes.node("controller", files=[CONFIG], seed=seed, require_watchdog=True)
    world.until(lambda: IN_CONTROL in controller.output() and world.forces)
    assert world.lean() == pytest.approx(np.sin(0.1))
    world.paused = False
    world.simulate(1)
    world.paused = True
    world.until(lambda: world.says().startswith("paused"))
    world.simulate(1)
    world.until(lambda: world.says().startswith("paused"))
    assert "frozen" not in controller.output()
    world.paused, world.STEP = False, 4 * world.STEP  # a real-time factor of a quarter
    world.run_to(2000)
    world.STEP /= 4
    world.run_to(15_000)
    assert abs(world.lean()) < 0.005
    world.reset()
    world.run_to(15_000)
    print(f"largest lean {world.largest_lean:.4f}, last {world.lean():.2g}, learnt {world.count('learnt')}")
    assert abs(world.lean()) < 0.005
    assert world.largest_lean < 0.15
    assert world.count("learnt") > 500
    assert "tripped" not in controller.output()


def test_a_world_that_is_already_paused_is_no_fault(make_peer, processes, bag):
    world = make_peer(DartWorld)
    world.ticks = 100_000
    values = {"offline": [str(bag)], "offline_command": COMMAND, "state_timeout": 0.5}
    controller = processes.node("controller", files=[CONFIG], **values)
    world.until(lambda: world.says().startswith("paused"))
    world.simulate(1.5)
    assert "ERROR" not in controller.output()


def test_one_command_takes_an_arm_from_urdf_to_control(make_peer, processes, tmp_path):
    pose = ["shoulder=-0.5", "elbow=1.0"]
    recorder = processes.run(
        *(sys.executable, "-m", "tsod_lqr_ros.cli", "record", "--model", ROOT / "config/arm.urdf"),
        *("--pose", *pose, "--out", "arm"),
    )
    assert recorder.finish() == 0
    peer, files = make_peer(Peer), [tmp_path / "arm/params.yaml"]
    states = peer.listen(JointState, "/joint_states")
    # At 200 Hz, three processes would fill the test's core whenever a virtual machine's host takes some of it.
    slowly = {"publish_clock": True, "real_time_factor": 0.4}
    processes.node("simulator", files=files, mode="robot", payload=1.0, perturbation_relative=0, **slowly)
    controller = processes.node("controller", files=files, trigger="state", use_sim_time=True)
    peer.until(lambda: states and peer.count("learnt") > 100)
    for target in ([0.0, -0.5, 1.0], [0.4, -0.8, 1.3]):
        peer.send_reference([*target, 0.0, 0.0, 0.0])
        # A whole second at the pose. A stall of the machine brings the safe command, and the count starts again.
        peer.until(lambda target=target: all(np.allclose(s.position, target, atol=1e-3) for s in states[-50:]))
    assert "tripped" not in controller.output()
