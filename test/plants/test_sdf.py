"""SDF must give the same robot as the URDF that says the same."""

import numpy as np
import pytest
from support import ROOT

from tsod_lqr_ros import TsodError
from tsod_lqr_ros.plants.models.description import Survey
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant
from tsod_lqr_ros.settings.starter.choices import RecordOptions
from tsod_lqr_ros.settings.starter.parameters import starting_parameters

INERTIA = "<inertia><ixx>0.01</ixx><iyy>0.02</iyy><izz>0.025</izz></inertia>"
URDF = """<robot name="r"><link name="world"/>
<link name="upper"><inertial><origin xyz="0.2 0 0"/><mass value="2"/><inertia ixx="0.01" iyy="0.02" izz="0.025" ixy="0" ixz="0" iyz="0"/></inertial></link>
<link name="lower"><inertial><origin xyz="0.1 0 0"/><mass value="1"/><inertia ixx="0.01" iyy="0.02" izz="0.025" ixy="0" ixz="0" iyz="0"/></inertial></link>
<joint name="a" type="continuous"><parent link="world"/><child link="upper"/><origin xyz="0 0 1"/><axis xyz="0 1 0"/></joint>
<joint name="b" type="continuous"><parent link="upper"/><child link="lower"/><origin xyz="0.4 0 0" rpy="1.5707963268 0 0"/><axis xyz="0 0 -1"/><dynamics damping="0.3"/></joint>
</robot>"""  # noqa: E501
UPPER = (
    f'<link name="upper"><pose>0 0 1 0 0 0</pose><inertial><pose>0.2 0 0 0 0 0</pose><mass>2</mass>'
    f"{INERTIA}</inertial></link>"
    '<joint name="a" type="revolute"><parent>world</parent><child>upper</child><axis><xyz>0 1 0</xyz></axis></joint>'
)


def lower(pose, centre="0.1 0 0 0 0 0"):
    return f'<link name="lower">{pose}<inertial><pose>{centre}</pose><mass>1</mass>{INERTIA}</inertial></link>'


def elbow(axis="<xyz>0 0 -1</xyz>", pose="", child="lower"):
    return (
        f'<joint name="b" type="revolute"><parent>upper</parent><child>{child}</child>{pose}'
        f"<axis>{axis}<dynamics><damping>0.3</damping></dynamics></axis></joint>"
    )


def sdf(*parts, version="1.9"):
    return f'<sdf version="{version}"><model name="r">{"".join(parts)}</model></sdf>'


def world(*parts):
    return f'<sdf version="1.10"><world name="w">{"".join(parts)}</world></sdf>'


ABSOLUTE = lower("<pose>0.4 0 1 1.5707963268 0 0</pose>")
INCLUDE = "<include{}><uri>model://part</uri><name>hand</name>"
INCLUDE += '<pose relative_to="upper">0.4 0 0 1.5707963268 0 0</pose></include>'
PLACED = INCLUDE.replace("part", "offset").replace("<pose", "<placement_frame>lower</placement_frame><pose")
SHOULDER = UPPER[UPPER.index("<joint") :]
PARTS = {
    "part/model.sdf": sdf(lower("")),
    "offset/model.sdf": sdf(lower("<pose>1 2 3 0.4 0.5 0.6</pose>")),
    "jointed/model.sdf": sdf(lower(""), elbow('<xyz expressed_in="__model__">0 0 -1</xyz>')),
    "old/model.config": '<model><sdf version="1.4">new.sdf</sdf><sdf version="1.3">older.sdf</sdf></model>',
    "old/new.sdf": sdf(UPPER, ABSOLUTE, elbow("<xyz>0 1 0</xyz>"), version="1.4"),
}
SAME = {
    "absolute": sdf(UPPER, ABSOLUTE, elbow()),
    "degrees": sdf(UPPER, lower('<pose relative_to="upper" degrees="true">0.4 0 0 90 0 0</pose>'), elbow()),
    "quaternion": sdf(UPPER, lower('<pose rotation_format="quat_xyzw">0.4 0 1 1 0 0 1</pose>'), elbow()),
    "as from URDF": sdf(
        UPPER, lower('<pose relative_to="b"/>'), elbow(pose='<pose relative_to="upper">0.4 0 0 1.5707963268 0 0</pose>')
    ),
    "joint off its link": sdf(
        UPPER, lower("<pose>0.5 0 1 1.5707963268 0 0</pose>", "0 0 0 0 0 0"), elbow(pose="<pose>-0.1 0 0 0 0 0</pose>")
    ),
    "frame": sdf(
        UPPER,
        '<frame name="f" attached_to="upper"><pose>0.4 0 0 0 0 0</pose></frame>',
        lower('<pose relative_to="f">0 0 0 1.5707963268 0 0</pose>'),
        elbow(),
    ),
    "expressed in": sdf(UPPER, ABSOLUTE, elbow('<xyz expressed_in="__model__">0 1 0</xyz>')),
    "model's axis": sdf(
        UPPER, ABSOLUTE, elbow("<xyz>0 1 0</xyz><use_parent_model_frame>1</use_parent_model_frame>"), version="1.6"
    ),
    "1.4": sdf(UPPER, ABSOLUTE, elbow("<xyz>0 1 0</xyz>"), version="1.4"),
    "include": sdf(UPPER, INCLUDE.format(""), elbow(child="hand")),
    "merged": sdf(UPPER, INCLUDE.format(' merge="true"'), elbow()),
    "1.6's frame": sdf(UPPER, lower('<pose frame="upper">0.4 0 0 1.5707963268 0 0</pose>'), elbow(), version="1.6"),
    "placed model": sdf("<pose>0 0 0 1.5707963268 0 0</pose>", UPPER, ABSOLUTE, elbow()).replace(
        'name="r"', 'name="r" placement_frame="lower"'
    ),
    "placed include": sdf(UPPER, PLACED.format(""), elbow(child="hand::lower")),
    "placed and merged": sdf(UPPER, PLACED.format(' merge="true"'), elbow()),
    "merged model's own frame": sdf(UPPER, INCLUDE.format(' merge="true"').replace("part", "jointed")),
    "1.4 in a newer world": world("<include><uri>model://old</uri></include>"),
    "frame named as the model": world(
        '<frame name="r"><pose>0 0 0 0 1 0</pose></frame>', f'<model name="r">{UPPER}{ABSOLUTE}{elbow()}</model>'
    ).replace("1.10", "1.6"),
    "joint of the world": world(
        f'<model name="r">{UPPER.partition("<joint")[0]}{ABSOLUTE}{elbow()}</model>',
        SHOULDER.replace("upper", "r::upper"),
    ),
    "on a static model": world(
        '<model name="table"><static>true</static><pose>1 2 3 0 1 0</pose><link name="top"/></model>',
        f'<model name="r">{UPPER.partition("<joint")[0]}{ABSOLUTE}{elbow()}</model>',
        SHOULDER.replace("upper", "r::upper").replace("world", "table"),
    ),
    "world": '<sdf version="1.9"><world name="w"><include><uri>model://sun</uri></include>'
    '<model name="box"><link name="l"/></model>'
    f'<model name="r"><pose>3 1 0 0 0 1</pose>{UPPER}{ABSOLUTE}{elbow()}</model></world></sdf>',
}


def motion(path, text):
    path.write_text(text)
    plant = MujocoPlant(path, pose=[0.3, -0.7])
    return np.append(np.hstack(plant.model()), plant.operating_command)


@pytest.mark.parametrize("name", SAME)
def test_every_way_to_give_a_pose(tmp_path, name):
    for part, text in PARTS.items():
        (tmp_path / part).parent.mkdir(exist_ok=True)
        (tmp_path / part).write_text(text)
    np.testing.assert_allclose(motion(tmp_path / "r.sdf", SAME[name]), motion(tmp_path / "r.urdf", URDF), atol=1e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (sdf(UPPER, INCLUDE.format("")), "model://part was not found"),
        (sdf(UPPER, ABSOLUTE, elbow(), elbow().replace('"b"', '"c"')), "closes a loop"),
        (sdf(UPPER, ABSOLUTE, elbow().replace("revolute", "ball")), "of the type 'ball'"),
        (sdf(UPPER, lower("<pose>0,4 0 1 0 0 0</pose>"), elbow()), "must hold 6 numbers"),
        (sdf(UPPER, lower('<pose relative_to="b"/>'), elbow()), "relative to itself"),
        (SAME["world"].replace('<link name="l"/>', UPPER), "several robots: box, r"),
        (sdf(UPPER, lower("<pose>inf 0 1 0 0 0</pose>"), elbow()), "lower' must be finite"),
        (sdf(UPPER, lower('<pose rotation_format="quat_xyzw">0 0 0 0 0 0 0</pose>'), elbow()), "lower' is all zeros"),
        (sdf(UPPER, lower('<pose frame="upper"/>'), elbow()), "was dropped in SDF 1.7"),
        (sdf(UPPER, ABSOLUTE.replace("<mass>1", "<mass>-1"), elbow()), "link 'lower' is -1"),
        (sdf(UPPER, ABSOLUTE.replace("<pose>0.1", '<pose relative_to="upper">0.1'), elbow()), "in its own link"),
        (sdf("<static>1</static>", UPPER), "'a' cannot move, since its model is <static>"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, text, words):
    (tmp_path / "r.sdf").write_text(text)
    with pytest.raises(TsodError, match=words):
        Survey(tmp_path / "r.sdf")


def test_a_fixed_joint_of_the_world_anchors_a_robot(tmp_path):
    robot = f'<model name="r">{UPPER.partition("<joint")[0]}{ABSOLUTE}{elbow()}</model>'
    anchor = '<joint name="b" type="fixed"><parent>world</parent><child>r::upper</child></joint>'
    for joint, anchored in (("", False), (anchor, True)):
        (tmp_path / "r.sdf").write_text(world(robot, joint))
        assert Survey(tmp_path / "r.sdf").draft.anchored == anchored


def test_gazebos_plugins_say_what_is_driven():
    assert Survey(ROOT / "config/cartpole.sdf").draft.interfaces == {"slider": ["effort"]}


def test_the_generated_world_is_the_robot_that_it_was_made_from(tmp_path):
    world = starting_parameters(RecordOptions(ROOT / "config/arm.urdf")).files["gazebo/world.sdf"]
    (tmp_path / "world.sdf").write_text(world)
    ours, theirs = (
        MujocoPlant(path, pose=[0.4, -0.5, 1]) for path in (ROOT / "config/arm.urdf", tmp_path / "world.sdf")
    )
    np.testing.assert_allclose(np.hstack(theirs.model()), np.hstack(ours.model()), atol=1e-6)
