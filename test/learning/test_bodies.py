"""The regressor against other people's inverse dynamics, on a tree with a slide, a mimic joint and tilted frames."""

import json
import subprocess
import sys

import models
import mujoco
import numpy as np
import pytest
from robots import recorded

from tsod_lqr_ros.identification.dynamics import load_dynamics
from tsod_lqr_ros.learning.bodies.model import RigidBodies

JOINTS = [
    ("a", "revolute", "base", ""),
    ("b", "prismatic", "a", ""),
    ("c", "revolute", "b", ""),
    ("d", "revolute", "a", ""),
    ("e", "revolute", "d", '<mimic joint="d" multiplier="-0.7" offset="0.2"/>'),
]
SPREAD, REST = np.vstack((np.eye(4), [0, 0, 0, -0.7])), np.array([0, 0, 0, 0, 0.2])
# In a process of its own, since it brings its own builds of libraries that other simulators load too.
PINOCCHIO = """import json, sys, numpy as np, pinocchio as pin
model = pin.buildModelFromUrdf(sys.argv[1])
order = [list("abcde").index(name) for name in list(model.names)[1:]]
efforts = [pin.rnea(model, model.createData(), *motion[:, order]).copy() for motion in np.array(json.load(sys.stdin))]
print(json.dumps(np.array(efforts)[:, np.argsort(order)].tolist()))"""


def tree():
    rng, text = np.random.default_rng(0), '<robot name="tree"><link name="base"/>'

    def words(scale):
        return " ".join(f"{value:.3f}" for value in scale * rng.uniform(-1, 1, 3))

    for name, kind, parent, more in JOINTS:
        axis = " ".join(map(str, np.array([[0.6, 0, 0.8], [0, 1, 0]])[rng.integers(2)]))
        text += f"""<link name="{name}"><inertial><origin xyz="{words(0.2)}" rpy="{words(1)}"/><mass value="1.5"/>
        <inertia ixx="0.02" iyy="0.03" izz="0.04" ixy="0" ixz="0" iyz="0"/></inertial></link>
        <joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{name}"/>{more}
        <origin xyz="{words(0.3)}" rpy="{words(1)}"/><axis xyz="{axis}"/>
        <limit lower="-2" upper="2" effort="200" velocity="3"/></joint>"""
    return text + "</robot>"


def by_mujoco(path, motions):
    model = mujoco.MjModel.from_xml_path(str(path))
    data, order = mujoco.MjData(model), [model.joint(name).id for name, *_ in JOINTS]
    efforts = np.zeros((len(motions), len(JOINTS)))
    for motion, effort in zip(motions, efforts, strict=True):
        data.qpos[order], data.qvel[order] = motion[:2]
        mujoco.mj_forward(model, data)
        data.qacc[order] = motion[2]
        mujoco.mj_rne(model, data, 1, effort)
    return efforts[:, order]


def by_pinocchio(path, motions):
    command = [sys.executable, "-c", PINOCCHIO, path]
    return np.array(json.loads(subprocess.check_output(command, input=json.dumps(motions.tolist()), text=True)))


@pytest.mark.parametrize("inverse_dynamics", [by_mujoco, by_pinocchio])
def test_the_efforts_are_those_of_others(tmp_path, inverse_dynamics):
    path = models.written(tmp_path, tree())
    chain, joints = load_dynamics(recorded(tmp_path, path).parent / "dynamics.json")
    bodies, motions = RigidBodies(chain), np.random.default_rng(1).uniform(-1.5, 1.5, (20, 3, 4))
    expected = inverse_dynamics(path, motions @ SPREAD.T + np.outer([1, 0, 0], REST)) @ SPREAD
    assert joints == list("abcd")
    np.testing.assert_allclose([bodies.efforts(motion, bodies.described) for motion in motions], expected, atol=1e-4)
