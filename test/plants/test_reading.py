"""A description is read as its specification says, or refused by name. Nothing is changed without a word."""

import numpy as np
import pytest
from robots import Flown, recorded

from tsod_lqr_ros import TsodError
from tsod_lqr_ros.identification.dynamics import load_dynamics
from tsod_lqr_ros.learning.bodies.model import RigidBodies
from tsod_lqr_ros.plants.models.description import Survey
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant
from tsod_lqr_ros.settings.starter.choices import RecordOptions
from tsod_lqr_ros.settings.starter.parameters import starting_parameters

ARM = """<robot name="r" version="1.1"><link name="world"/>
<link name="upper"><inertial><origin xyz="0.2 0 0"/><mass value="4"/>
  <inertia ixx="0.01" iyy="0.06" izz="0.06" ixy="0" ixz="0" iyz="0"/></inertial></link>
<link name="fore"><inertial><origin xyz="0.15 0 0"/><mass value="2"/>
  <inertia ixx="0.004" iyy="0.02" izz="0.02" ixy="0" ixz="0" iyz="0"/></inertial></link>
<joint name="shoulder" type="revolute"><parent link="world"/><child link="upper"/><axis xyz="0 1 0"/>
  <limit lower="-2" upper="2" effort="80" velocity="3"/></joint>
<joint name="elbow" type="revolute"><parent link="upper"/><child link="fore"/><origin xyz="0.4 0 0"/>
  <axis xyz="0 2 0"/><limit lower="-3" upper="3" effort="40" velocity="3"/><dynamics damping="0.1"/></joint>
</robot>"""
ORIGIN, MOMENTS = '<origin xyz="0.4 0 0"/>', 'ixx="0.004" iyy="0.02" izz="0.02"'
POINT = 'ixx="0" iyy="0" izz="0"'
FLANGE = f"""<link name="flange_link"><inertial><origin xyz="0.02 0 0"/><mass value="0.25"/>
<inertia {POINT}/></inertial></link>
<joint name="flange" type="revolute"><parent link="fore"/><child link="flange_link"/><origin xyz="0.3 0 0"/>
<axis xyz="1 0 0"/><limit lower="-3" upper="3" effort="25" velocity="3"/></joint></robot>"""
MJCF = """<mujoco><worldbody><body name="rod" pos="0 0 1"><joint name="pivot" axis="0 1 0" range="-90 90"/>
<geom size="0.05" pos="0.5 0 0" mass="2"/></body></worldbody></mujoco>"""


def file(folder, text, name="robot.xml"):
    (folder / name).write_text(text)
    return folder / name


def turned(attributes):
    return ARM.replace(ORIGIN, f'<origin xyz="0.4 0 0" {attributes}/>')


REFUSED = {
    "negative mass": (ARM.replace('value="2"', 'value="-2"'), "link 'fore' is -2, and cannot be negative"),
    "mass of NaN": (ARM.replace('value="2"', 'value="nan"'), "link 'fore' must hold 1 number"),
    "infinite mass": (ARM.replace('value="2"', 'value="inf"'), "link 'fore' must be finite"),
    "negative moment": (ARM.replace('ixx="0.004"', 'ixx="-0.004"'), "ixx> of the link 'fore'"),
    "negative principal moment": (ARM.replace('0.02" ixy="0"', '0.02" ixy="0.1"'), "'fore' has the principal moment -"),
    "negative damping": (ARM.replace('damping="0.1"', 'damping="-1"'), "damping> of the joint 'elbow'"),
    "swapped limits": (ARM.replace('lower="-3" upper="3"', 'lower="3" upper="-3"'), "'elbow', 3, is above"),
    "limit of NaN": (ARM.replace('lower="-3"', 'lower="nan"'), "lower> of the joint 'elbow'"),
    "effort of NaN": (ARM.replace('effort="40"', 'effort="nan"'), "effort> of the joint 'elbow'"),
    "infinite origin": (ARM.replace("0.4 0 0", "inf 0 0"), "joint 'elbow' must be finite"),
    "short origin": (ARM.replace("0.4 0 0", "0.4 0"), "joint 'elbow' must hold 3 numbers"),
    "axis of zeros": (ARM.replace("0 2 0", "0 0 0"), "joint 'elbow' is all zeros"),
    "quaternion of zeros": (turned('quat_xyzw="0 0 0 0"'), "joint 'elbow' is all zeros"),
    "two rotations": (turned('quat_xyzw="0 0 0 1" rpy="0 0 1"'), "joint 'elbow' stands beside an rpy"),
    "quaternion in 1.0": (turned('quat_xyzw="0 0 1 1"').replace(' version="1.1"', ""), "not part of URDF 1.0"),
    "repeated link": (ARM.replace("</robot>", '<link name="fore"/></robot>'), "two of its links are named 'fore'"),
    "ring": (ARM.replace('<parent link="world"/>', '<parent link="fore"/>'), "'elbow' closes a loop"),
    "MJCF's swapped range": (MJCF.replace("-90 90", "90 -90"), "range of the joint 'pivot'"),
    "MJCF's mass of NaN": (MJCF.replace('mass="2"', 'mass="nan"'), "mass> of 'rod' is not a number"),
    "MJCF's negative mass": (MJCF.replace("<geom", '<inertial pos="0 0 0" mass="-1"/><geom'), "'rod' has a negative"),
    "MJCF's copies": (MJCF.replace("<joint", '<replicate count="9999"><site/></replicate><joint'), "more than 2000"),
    "MJCF's infinite pose": (MJCF.replace("0 0 1", "0 0 inf"), "'rod'"),
    "line of an XML error": ("\n<!-- a\nb -->\n<robot>\n</link>", "line 5"),
    "line of MuJoCo's error": (MJCF.replace("<geom", "<!-- a\nb --><site\n/><geom wrong='1'"), "line 4"),
    "open comments": (ARM + "<!--" * 100_000, "comment on line 10 is never closed"),
    "deep": (ARM.replace("</robot>", "<a>" * 200_000 + "</a>" * 200_000 + "</robot>"), "more than 200 deep"),
    "deep xacro": (ARM.replace("</robot>", "<xacro:if>" * 1500), "more than 200 deep"),
    "many elements": (ARM.replace("</robot>", "<a/>" * 200_000 + "</robot>"), "more than 200000 elements"),
    "many joints": ("<robot>" + "".join(f'<joint name="j{i}"/>' for i in range(301)) + "</robot>", "limit is 300"),
    "many links": ("<robot>" + "".join(f'<link name="l{i}"/>' for i in range(1001)) + "</robot>", "limit is 1000"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_no_robot_can_be_is_refused_by_name(tmp_path, name):
    text, words = REFUSED[name]
    with pytest.raises(TsodError, match=words):
        Survey(file(tmp_path, text))


def test_a_quaternion_turns_a_joint(tmp_path):
    survey = Survey(file(tmp_path, turned('quat_xyzw="0 0 0.7071068 0.7071068"')))
    np.testing.assert_allclose(survey.posed({}).joint("elbow").xaxis, [-1, 0, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("first", "second", "named"),
    [
        (ORIGIN, '<origin xyz="0 0 0"/>', "<origin> of the joint 'elbow'"),
        ('<axis xyz="0 2 0"/>', '<axis xyz="1 0 0"/>', "<axis> of the joint 'elbow'"),
        ('<mass value="2"/>', '<mass value="9"/>', "<mass> of the link 'fore'"),
    ],
)
def test_the_first_of_a_repeated_element_is_taken_and_named(tmp_path, first, second, named):
    once = starting_parameters(RecordOptions(file(tmp_path, ARM)))
    twice = starting_parameters(RecordOptions(file(tmp_path, ARM.replace(first, first + second))))
    assert twice.values == once.values
    assert named in twice.notes[0]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (MOMENTS, 'ixx="0.001" iyy="0.001" izz="0.02"', "mean of its three moments: fore."),
        (ORIGIN, ORIGIN + '<mimic joint="lost"/>', "move by themselves: elbow."),
        ('<parent link="upper"/>', '<parent link="wall"/>', "fixed to the world: world, wall."),
    ],
)
def test_what_is_not_taken_at_its_word_is_named(tmp_path, old, new, words):
    (note,) = Survey(file(tmp_path, ARM.replace(old, new))).draft.notes
    assert note.endswith(words)


def test_a_negligible_link_with_a_negative_principal_moment_is_mended_and_named(tmp_path):
    speck = """<link name="speck"><inertial><mass value="1e-6"/><inertia ixx="2e-8" iyy="3e-8" izz="4e-8" ixy="6e-8"/>
    </inertial></link><joint name="glue" type="fixed"><parent link="fore"/><child link="speck"/></joint></robot>"""
    survey = Survey(file(tmp_path, ARM.replace("</robot>", speck)))
    assert survey.draft.notes[0].endswith("mean of its three moments: speck.")
    np.testing.assert_allclose(survey.model.body("speck").inertia, 3e-8)


@pytest.mark.parametrize(
    ("level", "use", "words"),
    [
        ('<xacro:macro name="m{0}"><xacro:m{1}/><xacro:m{1}/></xacro:macro>', "<xacro:m40/>", "and macro calls"),
        ('<xacro:property name="m{0}" value="${{m{1}}}${{m{1}}}"/>', "<a>${m40}</a>", "16 MiB of text"),
    ],
)
def test_xacro_that_doubles_again_and_again_is_stopped(tmp_path, monkeypatch, level, use, words):
    monkeypatch.setattr("tsod_lqr_ros.plants.models.source.MAX_XACRO_STEPS", 1000)
    first = '<robot xmlns:xacro="x"><xacro:macro name="m0"/><xacro:property name="m0" value="text"/>'
    levels = "".join(level.format(number + 1, number) for number in range(40))
    with pytest.raises(TsodError, match=f"{words}, which is the limit"):
        Survey(file(tmp_path, f"{first}{levels}{use}</robot>"))


def test_a_joint_with_one_end_keeps_it(tmp_path):
    text = ARM.replace('lower="-3" upper="3"', 'lower="0" upper="inf"')
    values = starting_parameters(RecordOptions(file(tmp_path, text))).values
    assert (values["operating_state"][1], values["state_min"][1]) == (0.3, -0.03)


def test_a_point_mass_that_swings_is_left_as_it_is(tmp_path):
    survey = Survey(file(tmp_path, ARM.replace(MOMENTS, POINT)))
    assert not survey.draft.notes
    assert survey.model.body("fore").inertia.max() < 1e-12


def test_a_point_mass_on_its_own_axis_is_named_and_its_arm_works(tmp_path):
    model = file(tmp_path, ARM.replace("</robot>", FLANGE), "tip.urdf")
    assert starting_parameters(RecordOptions(model)).notes[0].endswith(": flange_link.")
    robot = Flown(recorded(tmp_path / "out", model))
    target = np.array([0.3, -0.4, 0.8, 0, 0, 0])
    robot.controller.set_reference(target)
    np.testing.assert_allclose(robot.run(4)[-1], target[:3], atol=0.02)


def test_joints_that_move_nothing_between_them_are_named(tmp_path):
    text = ARM.replace('value="4"', 'value="0"').replace(ORIGIN, "")
    with pytest.raises(TsodError, match="without moving any inertia: shoulder, elbow"):
        starting_parameters(RecordOptions(file(tmp_path, text)))


WEIGHTLESS = {
    "mjcf": MJCF.replace('name="rod"', 'name="rod" gravcomp="1"'),
    "sdf": '<sdf version="1.8"><model name="m"><link name="rod"><gravity>false</gravity><inertial>'
    '<pose>0.5 0 0 0 0 0</pose><mass>2</mass></inertial></link><joint name="pivot" type="revolute">'
    "<parent>world</parent><child>rod</child><axis><xyz>0 1 0</xyz></axis></joint></model></sdf>",
}


@pytest.mark.parametrize("name", WEIGHTLESS)
def test_a_link_without_weight_has_none_in_the_simulator_or_the_controller(tmp_path, name):
    values, files, notes = starting_parameters(RecordOptions(file(tmp_path, WEIGHTLESS[name])))
    assert notes[0].endswith("weight of these links: rod.")
    copy = file(tmp_path, files[values["model"].rpartition("/")[2]], "copy.xml")
    assert MujocoPlant(copy).operating_command == pytest.approx([0])
    assert MujocoPlant(copy, payload=1.0).operating_command == pytest.approx([-0.5 * 9.81])
    bodies = RigidBodies(load_dynamics(file(tmp_path, files["dynamics.json"], "dynamics.json"))[0])
    assert bodies.holding(np.array([0.3]), bodies.described) == pytest.approx([0])
