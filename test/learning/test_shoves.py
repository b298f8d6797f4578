"""A filter that was fitted to a quiet robot must not be slow when that robot is shoved."""

import mujoco
import numpy as np
import pytest
from robots import recorded

from tsod_lqr_ros import GuardedLqr

PENDUBOT = """<mujoco><default><geom contype="0" conaffinity="0"/></default><worldbody>
<body pos="0 0 1"><joint name="hip" axis="0 1 0" damping="0.01"/>
<geom type="capsule" fromto="0 0 0 0 0 .25" size=".015" mass=".6"/>
<body pos="0 0 .25"><joint name="knee" axis="0 1 0" damping="0.001"/>
<geom type="capsule" fromto="0 0 0 0 0 .45" size=".01" mass=".3"/></body></body></worldbody>
<actuator><motor joint="hip" ctrlrange="-4 4"/></actuator></mujoco>"""
TICK, RATE = 2 * np.pi / 2**14, 200


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pendubot")
    (folder / "pendubot.xml").write_text(PENDUBOT)
    return recorded(folder / "recorded", folder / "pendubot.xml")


def furthest_lean(controller, shoved_at):
    model = mujoco.MjModel.from_xml_string(PENDUBOT)
    model.opt.timestep, model.opt.noslip_iterations = 0.5 / RATE, 5
    model.dof_frictionloss[:] = 0.05, 0.02
    data = mujoco.MjData(model)
    data.qpos[0] = 0.01
    before, command, furthest = data.qpos.copy(), 0.0, 0.0
    for time in np.arange(0, shoved_at + 2, 1 / RATE):
        read = np.round(data.qpos / TICK) * TICK
        data.ctrl[0], command = command, controller.step([*read, *(read - before) * RATE])[0]
        data.qfrc_applied[0] = 1.5 * (0 <= time - shoved_at < 0.1)
        mujoco.mj_step(model, data, 2)
        before, furthest = read, max(furthest, abs(data.qpos[0]))
    return furthest


def test_after_standing_quietly_it_bears_a_shove_as_the_fixed_gain_does(file):
    leans = np.zeros((2, 4))
    for learning, seed in np.ndindex(leans.shape):
        controller = GuardedLqr.from_file(file, seed=seed)
        controller.set_learning(bool(learning))
        leans[learning, seed] = furthest_lean(controller, 8 + 0.7 * seed)
    assert leans[1].max() < 1.25 * leans[0].max()
