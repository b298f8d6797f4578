"""Logs of robots in MuJoCo that differ from their descriptions, and those descriptions."""

import json
from contextlib import redirect_stdout
from io import StringIO

import mujoco
import numpy as np
from support import ROOT

from tsod_lqr_ros.cli.main import main
from tsod_lqr_ros.plants.models.description import Survey

SIX_JOINTS = ROOT / "tsod_lqr_ros/study/robots/geared_arm.urdf"
THREE_JOINTS = """<?xml version="1.0"?>
<robot name="three">
  <!-- measured by hand -->
  <link name="world"/>
  <link name="turret">
    <inertial><origin xyz="0 0 0.1"/><mass value="3"/>
      <inertia ixx="0.03" iyy="0.03" izz="0.02" ixy="0" ixz="0" iyz="0"/></inertial>
  </link>
  <link name="upper">
    <inertial><origin xyz="0.2 0 0.02" rpy="0.3 0 0"/><mass value="4"/>
      <inertia ixx="0.01" iyy="0.06" izz="0.065" ixy="0" ixz="0" iyz="0"/></inertial>
    <visual><geometry><box size="0.4 0.05 0.05"/></geometry></visual>
  </link>
  <link name="fore">
    <inertial><origin xyz="0.15 0 0"/><mass value="2"/>
      <inertia ixx="0.004" iyy="0.02" izz="0.02" ixy="0" ixz="0" iyz="0"/></inertial>
  </link>
  <joint name="waist" type="revolute"><parent link="world"/><child link="turret"/><axis xyz="0 0 1"/>
    <limit lower="-3" upper="3" effort="60" velocity="3"/></joint>
  <joint name="shoulder" type="revolute"><parent link="turret"/><child link="upper"/>
    <origin xyz="0 0.05 0.3" rpy="1.5707963 0 0"/><axis xyz="0 0 1"/>
    <limit lower="-3" upper="3" effort="80" velocity="3"/><dynamics damping="0.5"/></joint>
  <joint name="elbow" type="revolute"><parent link="upper"/><child link="fore"/>
    <origin xyz="0.4 0 0" rpy="0 0 0.5"/><axis xyz="0 0 1"/>
    <limit lower="-2.5" upper="2.5" effort="40" velocity="3"/></joint>
</robot>
"""


def real_robot(path, seed=0, gap=0.2, gears=1.0, payload=0.0, centre=(0.3, 0, 0)):
    """Its links are off by about `gap`, and it has gearboxes."""
    survey, rng = Survey(path), np.random.default_rng(seed)
    spec = survey.draft.spec
    if payload:
        spec.bodies[-1].add_body(
            mass=payload, pos=centre, ipos=[0, 0, 0], inertia=[1e-3 * payload] * 3, explicitinertial=True
        )
    model = spec.compile()
    links = slice(1, model.nbody - bool(payload))
    heavier = np.exp(gap * rng.standard_normal(links.stop - 1))
    model.body_mass[links] *= heavier
    model.body_inertia[links] *= heavier[:, None]
    model.body_ipos[links] += 0.1 * gap * rng.standard_normal((len(heavier), 3))
    model.body_sameframe[:] = model.body_simple[:] = 0
    limits = gears * np.array([survey.draft.efforts.get(name, (0, 0))[1] for name in survey.joints])
    for values, share in ((model.dof_frictionloss, 0.04), (model.dof_damping, 0.05), (model.dof_armature, 0.01)):
        values += share * limits * rng.uniform(0.3, 1.3, model.nv)
    model.dof_solimp[:, :2] = 0.999  # or else a joint creeps against its friction
    model.opt.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_CONTACT) | int(mujoco.mjtDisableBit.mjDSBL_LIMIT)
    model.opt.integrator = mujoco.mjtIntegrator.mjINT_RK4
    mujoco.mj_setConst(model, mujoco.MjData(model))
    return model


def sines(joints, seconds, period, seed):
    """(times, 3, joints): positions, speeds and accelerations."""
    rng = np.random.default_rng([seed, 1])
    rates = rng.uniform([0.3, 1.0, 2.5], [0.8, 2.0, 4.0], (joints, 3))
    phases = np.arange(0, seconds, period)[:, None, None] * rates + rng.uniform(0, 7, (joints, 3))
    waves = np.array([0.8, 0.35, 0.1]) * np.exp(1j * phases)
    return np.stack([(waves * (1j * rates) ** order).sum(axis=2).real for order in range(3)], axis=1)


def follow(model, motion, period, seed=0, delay=0, driven=1.0, noise=0.005, tick=1e-4):
    """The times, the encoders and the noisy efforts of a robot that is driven along a motion."""
    data, rng, rows = mujoco.MjData(model), np.random.default_rng([seed, 2]), []
    substeps = max(round(period / 0.002), 1)
    model.opt.timestep = period / substeps
    data.qpos, data.qvel = motion[0, :2]
    for pose, speed, push in motion:
        mujoco.mj_forward(model, data)
        effort = np.empty(model.nv)
        mujoco.mj_mulM(model, data, effort, push + 225 * (pose - data.qpos) + 25 * (speed - data.qvel))
        effort += data.qfrc_bias + model.dof_damping * speed + model.dof_frictionloss * np.tanh(speed / 0.05)
        rows.append((data.qpos.copy(), driven * effort))
        data.qfrc_applied = rows[max(len(rows) - 1 - delay, 0)][1]
        mujoco.mj_step(model, data, substeps)
    poses, efforts = np.array(rows).swapaxes(0, 1)
    efforts = efforts + noise * np.abs(efforts).max(axis=0) * rng.standard_normal(efforts.shape)
    return period * np.arange(len(rows)), tick * np.round(poses / tick), efforts


def log_of(model, seconds=12.0, period=0.005, seed=0, **flaws):
    return follow(model, sines(model.nv, seconds, period, seed), period, seed, **flaws)


def write_table(path, time, poses, efforts):
    names = ["time", *(f"{kind}{joint + 1}" for kind in ("q", "tau") for joint in range(poses.shape[1]))]
    np.savetxt(path, np.column_stack((time, poses, efforts)), "%.7g", ",", header=",".join(names), comments="")
    return path


def calibrate(*arguments):
    """What `--json` prints."""
    with redirect_stdout(StringIO()) as printed:
        assert main(["calibrate", *map(str, arguments), "--json"]) == 0
    return json.loads(printed.getvalue())


def gears_of(model):
    return {"friction": model.dof_frictionloss, "damping": model.dof_damping, "rotor": model.dof_armature}
