"""A MuJoCo model's rigid bodies, in the form that the controller can use without it."""

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.bodies.chain import Chain
from tsod_lqr_ros.plants.models.description import Description
from tsod_lqr_ros.plants.models.engine import mujoco


def chain_of(description: Description, pose: Array, bandwidth: float) -> Chain:
    model, spread = description.model, description.coordinates.spread
    data = mujoco.MjData(model)
    data.qpos[:] = 0
    mujoco.mj_forward(model, data)
    bodies = np.flatnonzero((model.body_weldid > 0) & (model.body_mass > 1e-9))
    welded = model.body_weldid[bodies]
    carriers = (model.body_dofadr[welded] + model.body_dofnum[welded] - 1).tolist()
    frames = data.ximat[bodies].reshape(-1, 3, 3)
    stiffness, rest = model.jnt_stiffness, description.coordinates.rest
    return Chain(
        parents=model.dof_parentid.tolist(),
        slides=np.asarray(model.jnt_type == mujoco.mjtJoint.mjJNT_SLIDE, dtype=float),
        axes=data.xaxis.copy(),
        anchors=data.xanchor.copy(),
        spread=spread,
        rest=rest,
        carriers=carriers,
        masses=model.body_mass[bodies],
        centres=data.xipos[bodies],
        inertias=frames * model.body_inertia[bodies, None] @ frames.swapaxes(1, 2),
        gravity=model.opt.gravity.copy(),
        armature=spread.T * model.dof_armature @ spread,
        damping=spread.T * model.dof_damping @ spread,
        springs=spread.T * stiffness @ spread,
        spring_force=stiffness * (rest - model.qpos_spring) @ spread,
        pose=pose,
        bandwidth=bandwidth,
        hand=np.column_stack((data.xmat[bodies[-1]].reshape(3, 3), data.xpos[bodies[-1]])),
        hand_joint=carriers[-1],
        weightless=description.weightless[bodies],
        friction=model.dof_frictionloss @ np.abs(spread),
    )
