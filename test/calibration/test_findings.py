import re

import driven
import mujoco
import numpy as np
import pytest
from driven import calibrate, gears_of, log_of, real_robot, write_table

from tsod_lqr_ros.calibration.robot import Robot, assembled
from tsod_lqr_ros.cli.main import main
from tsod_lqr_ros.learning.bodies.regression import BatchRegression, Regression
from tsod_lqr_ros.plants.models.description import Survey

PENDULUM = """<mujoco><worldbody><body name="rod">
  <joint name="pivot" axis="0 1 0" damping="{damping}" frictionloss="{friction}"/>
  <inertial pos="0 0 -0.3" mass="1" diaginertia="{inertia} {inertia} 0.001"/>
</body></worldbody></mujoco>"""


def assert_near(found, truths, rel=0.05):
    for name, truth in truths.items():
        assert found[name] == pytest.approx(truth, rel=rel, abs=0.01)
        assert (np.abs(np.array(found[name]) - truth) < 3 * np.array(found[f"{name}_std"])).all()


def test_the_rows_of_a_whole_run_are_the_controllers(arm):
    bodies = Robot(assembled(Survey(arm.model), ["waist", "shoulder", "elbow"])).bodies
    batch, regression, rows = BatchRegression(bodies, 0.005, arm.poses, arm.efforts), Regression(bodies, 0.005), []
    for time, pose, effort in zip(arm.time[:300], arm.poses, arm.efforts, strict=False):
        regression.see(time, pose)
        regression.act(time, effort)
        rows += filter(None, [regression.row(0.007)])
    efforts, slopes = (part[: len(rows)] for part in batch.efforts(0.007))
    assert len(rows) > 40
    assert np.array([row.y for row in rows])[..., :-1] == pytest.approx(batch.y[: len(rows), :, :-1], abs=1e-6)
    assert [row.effort for row in rows] == pytest.approx(efforts + 0.007 * slopes - batch.known[: len(rows)], abs=1e-6)


def test_it_finds_the_gears_and_the_lateness_and_predicts_other_moves(arm):
    other = write_table("other.csv", *log_of(arm.real, seconds=6, seed=5))
    found = calibrate(arm.log, "--model", arm.model, "--out", "new.urdf", "--validate", other)
    assert found["joints"] == ["waist", "shoulder", "elbow"]
    assert_near(found, gears_of(arm.real), rel=0.1)
    assert found["lateness"] == pytest.approx(0.005, abs=0.001)
    assert (np.array(found["error"]["after"]) < 0.1 * np.array(found["error"]["before"])).all()


def test_an_exact_description_keeps_its_links(arm, tmp_path):
    found = calibrate(
        write_table("log.csv", *log_of(real_robot(arm.model, gap=0))), "--model", arm.model, "--out", "new.urdf"
    )
    assert found["payload"]["mass"] < 2 * found["payload"]["mass_std"] < 0.1
    assert Survey(tmp_path / "new.urdf").model.body_mass == pytest.approx(Survey(arm.model).model.body_mass, abs=0.02)


@pytest.mark.parametrize("only", [[], ["--payload"]])
def test_a_payload_is_weighed_and_placed(arm, tmp_path, only):
    real = real_robot(arm.model, gap=0, payload=2.0, centre=(0.3, 0.05, 0))
    found = calibrate(write_table("log.csv", *log_of(real)), "--model", arm.model, "--out", "new.urdf", *only)
    assert found["payload"]["mass"] == pytest.approx(2.0, rel=0.03)
    assert found["payload"]["centre"] == pytest.approx([0.3, 0.05, 0], abs=0.02)
    assert_near(found, gears_of(real), rel=0.1)
    old, new = Survey(arm.model).model, Survey(tmp_path / "new.urdf").model
    assert new.body_mass - old.body_mass == pytest.approx([0, 0, 0, 2], abs=0.06)
    assert new.dof_frictionloss.any() != bool(only)


@pytest.mark.parametrize("only", [[], ["--payload"]])
def test_heavier_links_are_not_sold_as_a_sure_payload(arm, only):
    real = real_robot(arm.model, gap=0, payload=1.5)
    real.body_mass[2:4] *= 1.25
    real.body_inertia[2:4] *= 1.25
    found = calibrate(write_table("log.csv", *log_of(real)), "--model", arm.model, "--out", "new.urdf", *only)
    assert abs(found["payload"]["mass"] - 1.5) < 2 * found["payload"]["mass_std"]


def test_long_rests_do_not_drown_a_short_move(arm):
    time = np.arange(0, 40, 0.01)
    pose = driven.sines(3, 40, 0.01, 0)[:, 0] * np.sin(np.pi * np.clip((time - 16) / 7, 0, 1))[:, None] ** 2
    speed = np.gradient(pose, 0.01, axis=0)
    log = driven.follow(arm.real, np.stack((pose, speed, np.gradient(speed, 0.01, axis=0)), axis=1), 0.01)
    found = calibrate(write_table("log.csv", *log), "--model", arm.model, "--out", "new.urdf")
    assert_near(found, {"friction": arm.real.dof_frictionloss}, rel=0.1)
    assert (found["friction_std"] < 0.1 * arm.real.dof_frictionloss).all()


def test_a_joint_that_never_moves_keeps_its_values_and_says_so(arm, tmp_path):
    motion = driven.sines(3, 12, 0.005, 0) * [0, 1, 1]
    found = calibrate(
        write_table("log.csv", *driven.follow(arm.real, motion, 0.005)), "--model", arm.model, "--out", "new.urdf"
    )
    new = Survey(tmp_path / "new.urdf").model
    assert (new.dof_frictionloss[0], new.dof_damping[0], new.dof_armature[0], new.body("turret").mass) == (0, 0, 0, 3)
    assert found["friction_std"][0] > arm.real.dof_frictionloss[0] / 2
    assert "The log tells little of the dry friction of waist." in found["notes"]


def test_a_pendulum_that_was_left_to_swing(tmp_path):
    (tmp_path / "model.xml").write_text(PENDULUM.format(damping=0, friction=0, inertia=0.02))
    real = mujoco.MjModel.from_xml_string(PENDULUM.format(damping=0.02, friction=0.03, inertia=0.035))
    real.opt.integrator = mujoco.mjtIntegrator.mjINT_RK4
    time, poses, _ = driven.follow(real, np.tile([[2.5], [0], [0]], (2000, 1, 1)), 0.005, driven=0.0, tick=1e-3)
    np.savetxt("log.csv", np.column_stack((time, poses)), delimiter=",", header="time,angle", comments="")
    found = calibrate("log.csv", "--model", "model.xml", "--out", "new.xml")
    assert_near(found, {"friction": [0.03], "damping": [0.02]})
    rod = mujoco.MjModel.from_xml_path("new.xml").body("rod")
    assert rod.mass * rod.ipos[2] == pytest.approx(-0.3, rel=0.002)
    assert rod.inertia.max() + rod.mass * rod.ipos[2] ** 2 == pytest.approx(0.125, rel=0.01)
    assert any("cannot tell how heavy" in note for note in found["notes"])


def test_a_double_pendulum_that_is_heavier_than_described(tmp_path, capsys):
    link = """<body pos="0 0 -0.3"><joint name="{}" axis="0 1 0" damping="{}"/>
      <inertial pos="0 0 -0.12" mass="{}" diaginertia="0.002 0.002 0.0001"/>"""
    both = "<mujoco><worldbody>{}{}</body></body></worldbody></mujoco>"
    (tmp_path / "model.xml").write_text(both.format(link.format("hip", 0, 0.5), link.format("knee", 0, 0.3)))
    real = mujoco.MjModel.from_xml_string(both.format(link.format("hip", 0.004, 0.6), link.format("knee", 0.001, 0.4)))
    real.opt.integrator = mujoco.mjtIntegrator.mjINT_RK4
    time, poses, _ = driven.follow(real, np.tile([[2.8, 0], [0, 0], [0, 0]], (2500, 1, 1)), 0.004, driven=0.0)
    for name, unit in (("log.csv", 1), ("degrees.csv", 180 / np.pi)):
        np.savetxt(name, np.column_stack((time, unit * poses)), delimiter=",", header="time,q1,q2", comments="")
    assert_near(calibrate("log.csv", "--model", "model.xml", "--out", "new.xml"), {"damping": [0.004, 0.001]})
    assert main(["calibrate", "degrees.csv", "--model", "model.xml", "--out", "other.xml"]) == 1
    assert "in degrees" in capsys.readouterr().err


def test_a_passive_joint_beside_driven_ones(arm):
    real = real_robot(arm.model, seed=2, gears=np.array([1, 1, 0]))
    real.dof_damping[2], real.dof_frictionloss[2] = 0.05, 0.1
    log = write_table("log.csv", *log_of(real, driven=np.array([1, 1, 0])))
    found = calibrate(log, "--model", arm.model, "--out", "new.urdf", "--effort", "tau1", "tau2", "none")
    assert_near(found, {"friction": real.dof_frictionloss, "damping": real.dof_damping}, rel=0.2)
    assert found["rotor"][2] == 0


def test_a_weighed_payload_fixes_the_scale_of_currents(arm):
    constants = np.array([11.0, -8.5, 6.0])
    for name, payload in (("free.csv", 0.0), ("loaded.csv", 2.0)):
        time, poses, efforts = log_of(real_robot(arm.model, seed=1, payload=payload))
        write_table(name, time, poses, efforts / constants)
    stated = ["--effort-scale", 10, -10, 5, "--loaded", "loaded.csv", "--loaded-mass", 2]
    found = calibrate("free.csv", "--model", arm.model, "--out", "new.urdf", *stated)
    assert_near(found, {"effort_scale": constants, "friction": arm.real.dof_frictionloss})
    assert max(found["error"]["after"]) < 0.3


def test_torque_sensors_leave_the_described_gears_alone(arm, tmp_path):
    (geared := tmp_path / "geared.urdf").write_text(
        driven.THREE_JOINTS.replace('damping="0.5"', 'damping="4" armature="0.7"')
    )
    links = real_robot(arm.model, seed=1, gears=0.0)
    links.dof_damping[:] = 0
    log = write_table("log.csv", *log_of(links))
    assert any("--torque-sensors" in note for note in calibrate(log, "--model", geared, "--out", "plain.urdf")["notes"])
    found = calibrate(log, "--model", geared, "--out", "new.urdf", "--torque-sensors")
    assert (found["rotor"], max(found["error"]["after"])) == ([0, 0, 0], pytest.approx(0, abs=0.1))
    assert '<dynamics damping="4" armature="0.7"/>' in (tmp_path / "new.urdf").read_text()


@pytest.mark.long
def test_on_a_hundred_logs_the_truth_lies_within_two_deviations(arm):
    scores = {}
    for seed in range(200, 300):
        rng, model = np.random.default_rng(seed), [arm.model, driven.SIX_JOINTS][seed % 2]
        payload, delay = rng.choice([0.0, 1.5]), rng.integers(3)
        real = real_robot(model, seed, rng.choice([0, 0.1, 0.25]), payload=payload, centre=(0.1, 0, 0.05))
        log = log_of(real, seed=seed, delay=delay, noise=rng.choice([0.002, 0.02]), tick=rng.choice([1e-5, 1e-4, 1e-3]))
        found = calibrate(write_table("log.csv", *log), "--model", model, "--out", f"{seed}.urdf")
        found |= {"mass": found["payload"]["mass"], "mass_std": found["payload"]["mass_std"]}
        for name, truth in (gears_of(real) | {"lateness": 0.005 * delay, "mass": payload}).items():
            scores.setdefault(name, []).extend(np.ravel(np.abs(np.subtract(found[name], truth)) / found[f"{name}_std"]))
    assert all(np.mean(np.array(each) < 2) >= 0.85 for each in scores.values())
    assert all(np.median(scores[name]) > 0.2 for name in gears_of(real))  # nor are they needlessly wide


def test_placeholder_inertias_are_noted(arm, tmp_path):
    made_up = '<inertial><mass value="1"/><inertia ixx="1" iyy="1" izz="1" ixy="0" ixz="0" iyz="0"/></inertial>'
    (tmp_path / "a.urdf").write_text(re.sub("(?s)<inertial>.*?</inertial>", made_up, driven.THREE_JOINTS))
    found = calibrate(arm.log, "--model", "a.urdf", "--out", "new.urdf", "--trust-signals")
    assert any("trust neither a payload" in note for note in found["notes"])
    assert not Robot(assembled(Survey(arm.model), found["joints"])).has_placeholders()
