"""`record --model`, and then what gazebo.launch.py starts, with DART in Gazebo's place."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from dart_world import GeneratedWorld
from models import ELASTIC, GANTRY, written
from support import ROOT

from tsod_lqr_ros.nodes.launching import gazebo_files
from tsod_lqr_ros.settings.parameter_file import read_parameters

ARM = (ROOT / "config/arm.urdf").read_text()
ROBOTS = {
    "arm": (ARM, []),
    "arm on velocities": (ARM, ["--command-interface", "velocity"]),
    "cart-pole": ((ROOT / "config/cartpole.sdf").read_text(), ["--pose", "hinge=-0.1"]),
    "gantry": (GANTRY, []),
    "elastic joint": (ELASTIC, ["--unmeasured", "spring"]),
}
# TSOD_MODELS names more descriptions to try, with colons between them.
ROBOTS |= {name: (Path(name), []) for name in os.environ.get("TSOD_MODELS", "").split(":") if name}


@pytest.mark.long
@pytest.mark.parametrize("name", ROBOTS)
def test_the_robot_moves_in_its_generated_world(make_peer, processes, tmp_path, name):
    model, more = ROBOTS[name]
    record = (sys.executable, "-m", "tsod_lqr_ros.cli", "record", "--steps", "1000", "--out", "laptop", *more)
    assert (
        processes.run(*record, "--model", written(tmp_path, model) if isinstance(model, str) else model).finish() == 0
    )
    params = (tmp_path / "laptop").rename(tmp_path / "robot") / "params.yaml"
    found = gazebo_files({"params": str(params), "world": "", "bridge": "", "bag": ""})
    assert (
        subprocess.run(["ign", "sdf", "-k", found["world"]], capture_output=True, text=True).stdout.strip() == "Valid."
    )
    world, files = make_peer(GeneratedWorld, Path(found["world"]).parent), [params, found["overlay"]]
    controller, values = processes.node("controller", files=files), read_parameters([params], "tsod_controller")
    world.until(lambda: all(heard for *_, heard in world.drives))
    world.paused, target, start = False, np.array(values["operating_state"]), np.array(world.positions())
    move = min(0.3, (values["state_max"][0] - target[0]) / 2)
    target[0] += move
    world.send_reference(target.tolist())
    world.until(lambda: world.ticks > 3000)
    last = read_parameters(files, "tsod_controller")["state"][0].rpartition("]")[2].replace(" ", "")
    world.until(lambda: abs(world.positions()[0] + float(last or 0) - target[0]) < 0.03 * move)
    assert abs(world.positions()[0] - start[0]) > move / 2
    assert "tripped" not in controller.output()


def test_without_a_generated_world_the_launch_file_keeps_the_cart_poles():
    found = gazebo_files({"params": str(ROOT / "config/gazebo.yaml"), "world": "mine.sdf", "bridge": "", "bag": ""})
    assert (found["world"], Path(found["bridge"]).name, found["bag"], found["overlay"]) == (
        "mine.sdf",
        "gazebo_bridge.yaml",
        "bags/gazebo",
        "",
    )


@pytest.mark.long
def test_the_shipped_cart_pole_swings_up_in_its_generated_world(make_peer, processes, tmp_path):
    record = (sys.executable, "-m", "tsod_lqr_ros.cli", "record", "--steps", "1000", "--out", "rig", "--swing-up")
    model = ("--model", ROOT / "config/cartpole.urdf", "--actuated", "slider", "--pose", "hinge=-0.1")
    assert processes.run(*record, *model).finish() == 0
    params = tmp_path / "rig/params.yaml"
    found = gazebo_files({"params": str(params), "world": "", "bridge": "", "bag": ""})
    world, files = make_peer(GeneratedWorld, Path(found["world"]).parent), [params, found["overlay"]]
    pole = world.robot.getBodyNode(world.robot.getNumBodyNodes() - 1)
    pole.setMass(2 * pole.getMass())
    assert pole.getCOM()[2] < -0.45
    processes.node("watchdog", files=files)
    controller = processes.node("controller", files=files, require_watchdog=True)
    world.until(lambda: all(heard for *_, heard in world.drives))
    world.paused = False
    world.until(lambda: "]: controlling" in controller.output() or world.ticks > 40_000, patience=float("inf"))
    stood = world.ticks
    world.until(lambda: world.ticks > stood + 3000, patience=float("inf"))
    assert pole.getCOM()[2] > 0.49
    assert "swinging: attempt 1 of 3" in controller.output()
    assert "tripped" not in controller.output()
