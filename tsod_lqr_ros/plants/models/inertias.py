"""Makes a description's inertias ones that a robot can have, and names each link that this changes."""

from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.plants.models.draft import Draft
from tsod_lqr_ros.plants.models.engine import mujoco
from tsod_lqr_ros.plants.models.values import LARGEST

MASSLESS = 1e-9  # kg
_THIN = 1e-4  # m: no real part has a smaller radius of gyration
_NEGLIGIBLE = 1e-4  # of the robot's mass
_DENSITY = 1000.0  # kg/m³, of the ball that stands in for a point mass


def compile_soundly(draft: Draft) -> Any:
    """MuJoCo's model. The changes stay in `draft.spec`."""
    spec = draft.spec
    _mend_impossible(draft)
    spec.compiler.balanceinertia = True
    spec.compiler.boundmass = 1e-12
    spec.compiler.boundinertia = 1e-14
    model = spec.compile()
    _check_finite(model)
    if points := _points_that_matter(model):
        for body in (body for body in spec.bodies if body.id in points):
            _fill(body, model)
        draft.note(
            "These links have no inertia, so some joint would turn with no effort. Each is taken to be a ball "
            "as dense as water; write its own <inertia> if you know it",
            [model.body(index).name for index in points],
        )
        model = spec.compile()
    return model


def _mend_impossible(draft: Draft) -> None:
    """No principal moment can exceed the sum of the other two. MuJoCo balances those, unless one is negative."""
    whole = sum(body.mass for body in draft.spec.bodies)
    for body in (body for body in draft.spec.bodies if np.isfinite(body.fullinertia).all()):
        xx, yy, zz, xy, xz, yz = body.fullinertia
        least, middle, most = np.linalg.eigvalsh([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
        if least < -1e-9 * most:
            if body.mass > _NEGLIGIBLE * whole:
                raise ValueError(
                    f"the inertia of '{body.name}' has the principal moment {least:.3g}, which cannot be negative. "
                    "Check its ixy, ixz and iyz."
                )
            body.fullinertia[:] = [(xx + yy + zz) / 3] * 3 + [0.0] * 3
        if least + middle < (1 - 1e-9) * most:
            draft.mended.append(body.name)
    draft.note("No body can have the inertia of these links, so each gets the mean of its three moments", draft.mended)


def _check_finite(model: Any) -> None:
    bodies = model.body_pos, model.body_quat, model.body_ipos, model.body_iquat, model.body_mass, model.body_inertia
    joints = model.jnt_pos, model.jnt_axis, model.jnt_stiffness
    joints += tuple(part[model.jnt_dofadr] for part in (model.dof_armature, model.dof_damping, model.dof_frictionloss))
    for kind, parts in (("body", bodies), ("joint", joints)):
        for index in np.flatnonzero(~(np.abs(np.column_stack(parts)) <= LARGEST).all(axis=1)):
            raise TsodError(f"The {kind} '{getattr(model, kind)(index).name}' has a number that is not finite.")
    if not np.isfinite(model.opt.gravity).all():
        raise TsodError("The model's gravity is not finite.")


def mass_matrix(model: Any, positions: Array) -> Array:
    """(joints, joints), with the rotors."""
    data, inertia = mujoco.MjData(model), np.empty((model.nv, model.nv))
    data.qpos[:] = positions
    mujoco.mj_kinematics(model, data)
    mujoco.mj_comPos(model, data)
    mujoco.mj_crb(model, data)
    for row, unit in zip(inertia, np.eye(model.nv), strict=True):
        mujoco.mj_mulM(model, data, row, unit)
    return inertia


def without_inertia(inertia: Array, carried: Array) -> Mask:
    """The coordinates that move at almost no effort while the others are free. `carried` is each one's mass."""
    least = np.maximum(carried, MASSLESS) * _THIN**2
    mobility = np.linalg.inv(inertia + np.diag(least / 100)).diagonal()
    return np.asarray((mobility * least > 1) & (carried > MASSLESS))


def _points_that_matter(model: Any) -> list[int]:
    """The bodies with no thickness that hang on a joint which moves no inertia. A pendulum's bob is not among them."""
    thin = (model.body_mass > MASSLESS) & (model.body_inertia.min(axis=1) < model.body_mass * _THIN**2)
    if not thin.any() or not model.nv or model.nq != model.nv:
        return []
    hangs = np.zeros(model.nbody, dtype=bool)
    for away in (0.0, 0.5):
        lacking = without_inertia(mass_matrix(model, model.qpos0 + away), model.body_subtreemass[model.dof_bodyid])
        hangs[model.dof_bodyid[lacking]] = True
    for body, parent in enumerate(model.body_parentid):
        hangs[body] |= hangs[parent]
    return [int(index) for index in np.flatnonzero(hangs & thin)]


def _fill(body: Any, model: Any) -> None:
    own = model.body(body.id)
    radius = np.cbrt(3 * own.mass[0] / (4 * np.pi * _DENSITY))
    body.explicitinertial = True
    body.fullinertia[:] = np.nan
    body.ialt.type = mujoco.mjtOrientation.mjORIENTATION_QUAT
    body.mass = own.mass[0]
    body.ipos = own.ipos
    body.iquat = own.iquat
    body.inertia = own.inertia + 0.4 * own.mass[0] * radius**2
