"""Descriptions as people have them, and the first parameter file that each gets."""

import numpy as np
import pytest
from robots import Flown, recorded
from support import ROOT

from tsod_lqr_ros import GuardedLqr, TsodError
from tsod_lqr_ros.learning.bodies.model import RigidBodies
from tsod_lqr_ros.plants.models.bodies import chain_of
from tsod_lqr_ros.plants.models.description import Survey
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant
from tsod_lqr_ros.settings.declaration import build
from tsod_lqr_ros.settings.parameters import SimulatorParameters
from tsod_lqr_ros.settings.plant import plant_of
from tsod_lqr_ros.settings.starter.choices import RecordOptions
from tsod_lqr_ros.settings.starter.parameters import starting_parameters

BALANCER, QUADROTOR = ROOT / "config/balancer.urdf", ROOT / "config/quadrotor.xml"


def link(name, mass=1.0, at="0.25 0 0", inertia=0.02, more=""):
    moments = f'ixx="{inertia}" iyy="{inertia}" izz="{inertia}" ixy="0" ixz="0" iyz="0"'
    inertial = f'<inertial><origin xyz="{at}"/><mass value="{mass}"/><inertia {moments}/></inertial>'
    return f'<link name="{name}">{inertial}{more}</link>'


def joint(name, parent, child, kind="continuous", at="0 0 0", more=""):
    links = f'<parent link="{parent}"/><child link="{child}"/>'
    return f'<joint name="{name}" type="{kind}">{links}<origin xyz="{at}"/><axis xyz="0 1 0"/>{more}</joint>'


def limit(lower, upper, effort=10):
    return f'<limit lower="{lower}" upper="{upper}" effort="{effort}" velocity="5"/>'


def written(folder, *parts, name="robot.urdf"):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text(f'<robot name="r" xmlns:xacro="http://www.ros.org/wiki/xacro">{"".join(parts)}</robot>')
    return folder / name


def started(model, **options):
    return starting_parameters(RecordOptions(model, **options))


BASE, ROD = '<link name="base"/>', link("rod") + joint("shoulder", "base", "rod")
MESH = '<collision><geometry><mesh filename="package://nowhere/rod.dae"/></geometry></collision>'
BOX = '<link name="box"><collision><geometry><box size="0.2 0.2 0.2"/></geometry></collision></link>'
RODS = {
    "missing mesh": BASE + link("rod", more=MESH) + joint("shoulder", "base", "rod"),
    "undeclared world": ROD.replace("base", "world"),
    "link with no inertia": BASE + ROD + BOX + joint("tip", "rod", "box", "fixed", "0.5 0 0"),
    "joint that moves no mass": BASE + ROD + BOX + joint("camera", "rod", "box"),
    "gazebo's tags": BASE + ROD + "<!-- a -- b --><gazebo><sensor:camera/></gazebo>",
}


@pytest.mark.parametrize("name", RODS)
def test_what_has_no_mass_changes_nothing(tmp_path, name):
    assert started(written(tmp_path, RODS[name])).values["operating_command"] == [-2.4525]


def test_xacro_takes_arguments_and_finds_packages_without_ros(tmp_path):
    macro = f'<xacro:macro name="rod" params="mass">{link("rod", "${mass}")}</xacro:macro>'
    written(tmp_path, macro, name="src/parts/rod.xacro")
    (tmp_path / "src/parts/package.xml").write_text("<package><name>rod_parts</name></package>")
    include = '<xacro:include filename="$(find rod_parts)/rod.xacro"/><xacro:rod mass="$(arg mass)"/>'
    model = written(tmp_path, BASE, include, joint("j", "base", "rod"), name="src/robot/urdf/robot.xacro")
    assert started(model, arguments=["mass:=2"]).values["operating_command"] == [-4.905]
    with pytest.raises(TsodError, match="--arg NAME:=VALUE"):
        started(model)
    (tmp_path / "src/parts/package.xml").unlink()
    with pytest.raises(TsodError, match="The package rod_parts was not found"):
        started(model, arguments=["mass:=2"])


@pytest.fixture
def gripper(tmp_path):
    fingers = [link(side, 0.05, "0 0 0", 1e-4) for side in ("left", "right")]
    mimic = '<mimic joint="left" multiplier="-1" offset="0.01"/><dynamics damping="0.3"/>'
    left = joint("left", "rod", "left", "prismatic", "0.4 0 0", limit(0, 0.04))
    return written(tmp_path, BASE, ROD, *fingers, left, joint("right", "rod", "right", "prismatic", "0.4 0 0", mimic))


def test_a_mimic_joint_has_no_command_and_follows_its_leader(gripper):
    values = started(gripper).values
    assert (values["actuated"], values["operating_state"]) == (["shoulder", "left"], [0, 0.02, 0, 0])
    assert (values["state_min"][1], values["state_max"][1]) == (-0.0006, 0.0406)  # 3 % of its reach beyond
    plant = MujocoPlant(gripper, pose=[0, 0.02], period=0.005)
    # Both fingers move, and only the follower is damped.
    assert plant.model()[1][3, 1] == pytest.approx((1 - np.exp(-0.3 / 0.1 * 0.005)) / 0.3, rel=0.01)


def test_light_mimic_joints_with_heavy_dampers_move_at_the_dampers_speed(tmp_path):
    damper, mimic = '<dynamics damping="0.7"/>', '<mimic joint="knuckle"/>'
    links = link("finger", 0.06, "0.03 0 0", 2e-5), link("tip", 0.02, "0.01 0 0", 2e-6)
    joints = (
        joint("knuckle", "base", "finger", more=damper),
        joint("j", "finger", "tip", at="0.05 0 0", more=damper + mimic),
    )
    a, b = MujocoPlant(written(tmp_path, BASE, *links, *joints), pose=np.pi / 2, period=0.005).model()
    assert (a[1, 1], b[1, 0]) == pytest.approx((0, 1 / 1.4), abs=0.02)


@pytest.mark.parametrize("leader", ["left_finger", "drive"])
def test_a_gripper_with_a_controller_of_its_own_is_locked(tmp_path, leader):
    fingers = [link(side, 0.05, "0.03 0 0", 1e-4) for side in ("left", "right")]
    first = joint(leader, "rod", "left", at="0.4 0 0", more=limit(0, 0.8))
    second = joint("right_finger", "rod", "right", at="0.4 0 0", more=f'<mimic joint="{leader}"/>')
    control = '<ros2_control><joint name="shoulder"><command_interface name="effort"/></joint></ros2_control>'
    starter = started(written(tmp_path, BASE, ROD, *fingers, first, second, control))
    assert (starter.values["actuated"], len(starter.values["state"])) == (["shoulder"], 2)
    assert any(f"are locked: {leader}." in note for note in starter.notes)


def test_a_joint_is_locked_at_its_pose(tmp_path, gripper):
    assert started(gripper, lock=["left"]).values["actuated"] == ["shoulder"]
    model = written(tmp_path, BASE, ROD, link("fore"), joint("elbow", "rod", "fore", at="0.5 0 0"))
    values = started(model, lock=["elbow"], pose={"elbow": np.pi / 2}).values
    assert values["operating_command"] == pytest.approx([-9.81 * (0.25 + 0.5)])


def test_ros2_control_says_what_is_driven_and_how_hard(tmp_path):
    interface = (
        '<command_interface name="effort"><param name="min">-7</param><param name="max">8</param></command_interface>'
    )
    control = f'<ros2_control><joint name="rail">{interface}</joint><joint name="pivot"/></ros2_control>'
    rail = joint("rail", "base", "cart", "prismatic", more=limit(-1, 1)).replace("0 1 0", "1 0 0")
    model = written(
        tmp_path, BASE, link("cart"), link("pole", 0.2, "0 0 0.3"), rail, joint("pivot", "cart", "pole"), control
    )
    values = started(model).values
    assert (values["actuated"], values["command_min"], values["command_max"]) == (["rail"], [-7], [8])


def test_mjcf_gives_its_actuators_limits_and_ranges(tmp_path):
    (tmp_path / "m.xml").write_text(
        '<mujoco><asset><mesh name="shell" file="lost.stl"/></asset><worldbody><body>'
        '<joint name="rail" type="slide" axis="1 0 0" range="-0.4 0.4"/><geom size=".05" mass="1"/>'
        '<geom type="mesh" mesh="shell" mass="0"/><body><joint name="pivot" axis="0 1 0"/>'
        '<geom type="capsule" fromto="0 0 0 0 0 .6" size=".01" mass=".2"/></body></body></worldbody>'
        '<actuator><motor joint="rail" gear="5" ctrlrange="-1 1"/></actuator></mujoco>'
    )
    values = started(tmp_path / "m.xml").values
    assert (values["actuated"], values["command_max"], values["state_max"][:2]) == (["rail"], [5], [0.412, 1])


@pytest.mark.parametrize("damping", [0.7, 700])
def test_a_heavy_damper_on_a_light_joint_is_integrated_soundly(tmp_path, damping):
    finger = joint("finger", "base", "finger", "prismatic", more=f'<dynamics damping="{damping}"/>')
    a, b = MujocoPlant(written(tmp_path, BASE, link("finger", 0.001, inertia=1e-6), finger)).model()
    assert np.abs(np.linalg.eigvals(a)).max() == pytest.approx(1)
    assert b[1, 0] == pytest.approx(1 / damping, rel=0.01)


def test_a_pose_on_a_stop_is_recorded_without_it(tmp_path):
    model = written(
        tmp_path, BASE, link("rod", at="0 0 -0.3"), joint("j", "base", "rod", "revolute", more=limit(-3.1416, 3.1416))
    )
    values, _, notes = started(model, pose={"j": 3.14159})
    assert "puts j on its stop" in notes[0]
    assert values["state_max"][0] > 4
    assert MujocoPlant(model, pose=3.14159).flow(np.array([3.14159, 1.0]), [0.0])[1] > 1


def test_a_balancer_rolls_without_slipping():
    plant = MujocoPlant(Survey(BALANCER).assemble("wheeled", {}), period=1e-3)
    rolling = 1.8 + 2 * 0.0003 / 0.06**2
    inertia = [[rolling, 1.5 * 0.14], [1.5 * 0.14, 0.013 + 1.5 * (0.14**2 + 0.004**2)]]
    expected = np.linalg.solve(inertia, [2 / 0.06, -2])
    np.testing.assert_allclose(plant.model()[1][3:5].sum(axis=1) / 1e-3, expected, rtol=0.01)


def test_a_balancer_or_a_multirotor_is_never_welded_without_a_word(tmp_path):
    values, _, notes = started(BALANCER)
    assert values["base"] == "wheeled"
    assert values["state"][1] == "/imu:orientation.pitch"
    assert "two-wheeled" in notes[0]
    assert values["operating_state"][1] == pytest.approx(-np.arctan(0.004 / 0.14), abs=1e-5)
    assert "welded to the world" in started(BALANCER, base="fixed").notes[0]
    assert "looks like a multirotor" in started(QUADROTOR).notes[0]
    rotor = written(tmp_path, link("body", at="0 0 0"), link("disc"), joint("rotor", "body", "disc"))
    assert "a multirotor, but its base is welded" in started(rotor, base="fixed").notes[0]
    assert started(QUADROTOR).values["operating_command"] == pytest.approx([0.9 * 9.81 / 4] * 4)
    assert started(written(tmp_path, link("body", at="0 0 0"))).values["command"][0] == "/wrench:force.z"


def test_the_chain_asks_for_the_efforts_that_mujoco_needs(gripper):
    for model, pose in ((ROOT / "config/arm.urdf", [0.3, -0.5, 1.0]), (gripper, [0.4, 0.02])):
        plant, half = MujocoPlant(model, pose=pose, period=1e-4), len(pose)
        chain = chain_of(plant.description, np.zeros(half), 1.0)
        now, effort = np.concatenate((pose, [1.0, -2.0, 1.5][:half])), np.array([3.0, -2.0, 1.0][:half])
        then = plant.flow(now, effort)
        bodies, motion = RigidBodies(chain), np.array([now[:half], now[half:], (then - now)[half:] / 1e-4])
        np.testing.assert_allclose(bodies.efforts(motion, bodies.described), effort, atol=0.02)


@pytest.mark.parametrize("seed", range(2))
def test_the_first_file_holds_a_light_wrist(tmp_path, seed):
    parts, parent = [BASE], "base"
    for name, mass, length in (("upper", 0.15, 0.12), ("fore", 0.12, 0.12), ("hand", 0.1, 0.08), ("jaw", 0.015, 0.05)):
        parts += [
            link(name, mass, f"{length / 2} 0 0", mass * length**2 / 12),
            joint(name, parent, name, "revolute", "0.1 0 0", limit(-2, 2, 3)),
        ]
        parent = name
    robot = Flown(recorded(tmp_path, written(tmp_path, *parts)), 3 * seed)
    errors = np.abs(robot.run(3))
    assert errors.max() < 0.2
    assert errors[-100:].max() < 0.05


def test_a_models_dry_friction_is_on_the_robot_but_not_in_the_recording(tmp_path):
    values = started(
        written(tmp_path, BASE, link("rod"), joint("j", "base", "rod", more='<dynamics friction="1"/>'))
    ).values
    speeds = []
    for mode in ("record", "robot"):
        plant = plant_of(
            build(
                SimulatorParameters,
                values | {"mode": mode, "perturbation_relative": 0.0, "model": str(tmp_path / "robot.urdf")},
            )
        )
        speeds.append(plant.flow(plant.operating_state, plant.operating_command + 0.5)[1])
    assert speeds[0] == pytest.approx(0.5 / (0.02 + 0.25**2) / values["rate"], rel=1e-3)
    assert speeds[1] < speeds[0] / 2


@pytest.fixture
def in_line(tmp_path):
    """Two joints can turn against each other at almost no effort, as a seven-joint arm's first and third do."""
    links = link("hub", 0.3, "0 0 0", 5e-4), link("rod", 1.5), link("hand", 0.4, "0.1 0 0", 1e-3)
    first, second = joint("a", "base", "hub", more=limit(-3, 3, 40)), joint("b", "hub", "rod", more=limit(-3, 3, 27))
    return written(tmp_path, BASE, *links, first, second, joint("c", "rod", "hand", at="0.4 0 0", more=limit(-3, 3, 7)))


def test_a_tightly_coupled_arm_gets_the_symmetric_gain_that_holds_whichever_joints_stick(tmp_path, in_line):
    stiffness = -GuardedLqr.from_file(recorded(tmp_path, in_line))._cycle.gain[:, :3]
    own = np.sqrt(stiffness.diagonal())
    assert np.abs((stiffness - stiffness.T) / np.outer(own, own)).max() < 0.15


@pytest.mark.parametrize("seed", range(2))
def test_two_joints_in_line_do_not_hunt_against_their_friction(tmp_path, in_line, seed):
    robot = Flown(recorded(tmp_path, in_line), seed, friction=1.0, hold_at_start=[])
    robot.hardware.place(robot.home + [0.01, -0.02, 0.01, 0, 0, 0])
    assert np.abs(robot.run(12)[400:] - robot.home[:3]).max() < 0.03
