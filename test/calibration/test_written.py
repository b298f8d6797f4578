import re
from pathlib import Path

import driven
import mujoco
import numpy as np
import pinocchio
import pytest
from driven import calibrate, write_table

from tsod_lqr_ros.cli.main import main
from tsod_lqr_ros.plants.models.description import Survey
from tsod_lqr_ros.settings.starter.choices import RecordOptions, choose

MJCF = """<mujoco><compiler angle="radian" inertiafromgeom="true"/>
  <default><joint damping="0.5" axis="0 0 1"/></default>
  <include file="parts/arm.xml"/>
  <actuator><motor joint="waist" ctrlrange="-60 60"/><motor joint="shoulder" ctrlrange="-80 80"/>
    <motor joint="elbow" ctrlrange="-40 40"/></actuator>
</mujoco>"""
MJCF_BODIES = """<mujoco><worldbody>
  <body name="turret"><joint name="waist"/><geom size="0.1" pos="0 0 0.1" mass="3"/>
    <body pos="0 0.05 0.3" euler="1.5707963 0 0"><joint name="shoulder"/> <!-- it has no name -->
      <geom type="capsule" size="0.05" fromto="0 0 0 0.4 0 0" mass="4"/>
      <body name="fore" pos="0.4 0 0" euler="0 0 0.5"><joint name="elbow"/>
        <geom type="capsule" size="0.04" fromto="0 0 0 0.3 0 0" mass="2"/></body></body></body>
</worldbody></mujoco>"""
SDF_LINK = """<link name="{0}"><pose relative_to="{1}">{2}</pose><inertial><pose>{3}</pose><mass>{4}</mass>
      <inertia><ixx>0.02</ixx><iyy>0.03</iyy><izz>0.03</izz></inertia></inertial></link>
    <joint name="{1}" type="revolute"><pose relative_to="{5}">{6}</pose><parent>{7}</parent><child>{0}</child>
      <axis><xyz>0 0 1</xyz><limit><lower>-3</lower><upper>3</upper><effort>60</effort></limit></axis></joint>"""
SDF_LINKS = [
    ("turret", "waist", "0 0 0.1 0 0 0", "0 0 0 0 0 0", 3, "__model__", "0 0 0 0 0 0", "world"),
    ("upper", "shoulder", "0.1 0 0 0.4 0 0", "0.1 0 0 0 0.2 0", 4, "waist", "0 0.05 0.3 1.5707963 0 0", "turret"),
    ("fore", "elbow", "0.15 0 0 0 0.3 0.2", "0 0 0 0 0 0", 2, "shoulder", "0.4 0 0 0 0 0.5", "upper"),
]
SDF = f'<sdf version="1.9"><model name="three">{"".join(SDF_LINK.format(*link) for link in SDF_LINKS)}</model></sdf>'
XACRO = driven.THREE_JOINTS.replace('<mass value="4"/>', '<mass value="${2 * $(arg half)}"/>').replace(
    'name="three"', 'name="three" xmlns:xacro="http://www.ros.org/wiki/xacro"'
)
FILES = {"a.urdf": driven.THREE_JOINTS, "a.xacro": XACRO, "a.xml": MJCF, "a.sdf": SDF}


def by_mujoco(model, motion):
    data, efforts = mujoco.MjData(model), np.empty((len(motion), model.nv))
    for effort, (data.qpos, data.qvel, data.qacc) in zip(efforts, motion, strict=True):
        mujoco.mj_fwdPosition(model, data)
        mujoco.mj_fwdVelocity(model, data)
        mujoco.mj_rne(model, data, 1, effort)
    speeds, pushes = motion[:, 1], motion[:, 2]
    return efforts + model.dof_armature * pushes + model.dof_damping * speeds + model.dof_frictionloss * np.sign(speeds)


def by_pinocchio(path, motion):
    model = (pinocchio.buildModelFromMJCF if path.suffix == ".xml" else pinocchio.buildModelFromUrdf)(str(path))
    model.armature = np.array(re.findall(r'armature="(.*?)"', path.read_text()), dtype=float)
    data, speeds = model.createData(), motion[:, 1]
    efforts = [pinocchio.rnea(model, data, *point).copy() for point in motion]
    return efforts + model.damping * speeds + model.friction * np.sign(speeds)


@pytest.mark.parametrize("name", FILES)
def test_other_readers_get_the_reported_error_from_the_written_file(arm, tmp_path, name):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/arm.xml").write_text(MJCF_BODIES)
    (tmp_path / name).write_text(FILES[name])
    motion = driven.sines(3, 10, 0.005, 7)
    time = 0.005 * np.arange(len(motion))
    efforts = by_mujoco(arm.real, motion) + np.sin(2 * time)[:, None]  # a push that no description can hold
    other, out = (
        write_table("other.csv", time, motion[:, 0], efforts),
        Path(f"new{Path(name).suffix}".replace("xacro", "urdf")),
    )
    found = calibrate(
        arm.log, "--model", name, "--out", out, "--validate", other, *["--arg", "half:=2"] * (name == "a.xacro")
    )
    ours = choose(RecordOptions(out)).description.model
    assert ours.dof_armature == pytest.approx(found["rotor"], rel=1e-5)
    predictions = [by_mujoco(ours, motion)]
    if out.suffix != ".sdf":
        own = mujoco.MjModel.from_xml_path(str(out))  # it refuses a body that is impossible
        own.dof_armature = ours.dof_armature
        predictions += [by_mujoco(own, motion), by_pinocchio(out, motion)]
    for predicted in predictions:
        assert np.sqrt(np.mean((efforts - predicted) ** 2, axis=0)) == pytest.approx(found["error"]["after"], rel=0.06)
    assert (tmp_path / name).read_text() == FILES[name]


def test_all_else_stays_as_it_was_typed_and_a_second_pass_changes_little(arm, tmp_path):
    first = calibrate(arm.log, "--model", arm.model, "--out", "new.urdf")
    numbers = re.compile(r"<inertial>.*?</inertial>|\s*<dynamics [^>]*>", re.DOTALL)
    assert numbers.sub("", (tmp_path / "new.urdf").read_text()) == numbers.sub("", driven.THREE_JOINTS)
    assert Survey(tmp_path / "new.urdf").model.body("turret").mass == pytest.approx(3, rel=1e-3)
    second = calibrate(arm.log, "--model", "new.urdf", "--out", "newer.urdf")
    assert all(second[name] == pytest.approx(first[name], rel=0.03) for name in ("friction", "damping", "rotor"))


def test_the_line_ends_of_windows_stay(arm, tmp_path):
    (tmp_path / "a.urdf").write_bytes(driven.THREE_JOINTS.replace("\n", "\r\n").encode())
    calibrate(arm.log, "--model", "a.urdf", "--out", "new.urdf")
    written = (tmp_path / "new.urdf").read_bytes()
    assert written.count(b"\n") == written.count(b"\r\n") == written.count(b"\r") > 0


def test_bodies_are_possible_even_where_the_efforts_ask_for_less_than_nothing(arm, tmp_path):
    motion = driven.sines(3, 10, 0.005, 7)
    efforts = by_mujoco(Survey(arm.model).model, motion) - [0, 0, 0.06] * motion[:, 2] + 0.5 * motion[:, 1]
    calibrate(
        write_table("log.csv", 0.005 * np.arange(2000), motion[:, 0], efforts),
        "--model",
        arm.model,
        "--out",
        "new.urdf",
    )
    for link in pinocchio.buildModelFromUrdf("new.urdf").inertias[1:]:
        least, middle, most = np.linalg.eigvalsh(link.inertia)
        assert min(link.mass, least, least + middle - most) > 0
    assert Survey(tmp_path / "new.urdf").model.dof_armature.min() == 0


@pytest.mark.filterwarnings("ignore:compiler attribute")
def test_nothing_is_overwritten_and_no_file_that_reads_back_wrongly_is_left(arm, tmp_path, capsys):
    assert main(["calibrate", str(arm.log), "--model", str(arm.model), "--out", str(arm.model)]) == 2
    assert arm.model.read_text() == driven.THREE_JOINTS
    (tmp_path / "a.xml").write_text(
        MJCF_BODIES.replace("<worldbody>", '<compiler angle="radian" settotalmass="9"/><worldbody>')
    )
    assert main(["calibrate", str(arm.log), "--model", "a.xml", "--out", "new.xml"]) == 2
    assert "settotalmass" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["a.xml"]


def test_the_page_has_both_plots_and_a_name_stays_text(arm, tmp_path, monkeypatch, capsys):
    monkeypatch.undo()
    (tmp_path / "a.urdf").write_text(driven.THREE_JOINTS.replace('"elbow"', '"&lt;b>$\\x$"'))
    assert (
        main(["calibrate", str(arm.log), "--model", str(tmp_path / "a.urdf"), "--out", str(tmp_path / "new.urdf")]) == 0
    )
    page = (tmp_path / "new.urdf.html").read_text()
    assert (page.count("data:image/png;base64,iVBOR"), "<b>" in page) == (2, False)
    assert re.search(r"waist +\d\.\d+ ± 0\.\d+", capsys.readouterr().out)


def test_an_impossible_inertia_is_mended_although_the_log_says_nothing_of_it(arm, tmp_path):
    (tmp_path / "a.urdf").write_text(driven.THREE_JOINTS.replace('ixx="0.03"', 'ixx="0.3"'))
    calibrate(arm.log, "--model", "a.urdf", "--out", "new.urdf", "--payload")
    assert mujoco.MjModel.from_xml_path("new.urdf").body("turret").mass == 3


def test_a_tool_that_was_described_too_heavy_shrinks_with_its_link(arm, tmp_path):
    tool = """<link name="tool"><inertial><mass value="1.5"/>
      <inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0"/></inertial></link>
    <joint name="mount" type="fixed"><parent link="fore"/><child link="tool"/><origin xyz="0.25 0 0"/></joint>"""
    (tmp_path / "a.urdf").write_text(driven.THREE_JOINTS.replace("</robot>", f"{tool}</robot>"))
    found = calibrate(arm.log, "--model", "a.urdf", "--out", "new.urdf")
    assert max(found["error"]["after"]) < 0.2
    assert Survey(tmp_path / "new.urdf").model.body("tool").mass < 1.5
    mujoco.MjModel.from_xml_path("new.urdf")


def test_the_page_replaces_no_file(arm, tmp_path, capsys):
    (page := tmp_path / "new.urdf.html").write_text(driven.THREE_JOINTS)
    for model in (arm.model, page):
        assert main(["calibrate", str(arm.log), "--model", str(model), "--out", "new.urdf"]) == 2
        assert "new.urdf.html exists already" in capsys.readouterr().err
    assert (list(tmp_path.iterdir()), page.read_text()) == ([page], driven.THREE_JOINTS)
