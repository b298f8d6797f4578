"""A user's URDF or MJCF model in MuJoCo. State: joint positions, then velocities. Commands: joint efforts."""

import math
import re
from collections.abc import Sequence
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.arrays import Array, as_vector
from tsod_lqr_ros.errors import TsodError, choices
from tsod_lqr_ros.plants.base import Plant
from tsod_lqr_ros.plants.linear import relative_errors

try:
    import mujoco
except ImportError:
    raise TsodError("This needs MuJoCo: pip install mujoco, or install this package with its extra 'mujoco'.") from None

MAX_MODEL_BYTES = 16 << 20
_LONGEST_SUBSTEP = 0.005
_UNHELD = 1e-3  # of the largest effort that gravity could ask of a joint


def load_model(path: Path) -> Any:
    if path.stat().st_size > MAX_MODEL_BYTES:
        raise TsodError(f"{path} is larger than {MAX_MODEL_BYTES >> 20} MiB, which is the limit.")
    if b"<xacro:" in path.read_bytes():
        raise TsodError(f"{path} is a xacro file. Expand it first: xacro {path.name} > robot.urdf")
    try:
        spec = mujoco.MjSpec.from_file(str(path))
        for mesh in spec.meshes:
            mesh.file = _find_mesh(mesh.file, path, spec.meshdir)
        return spec.compile()
    except TsodError:
        raise
    except ValueError as error:
        raise TsodError(f"MuJoCo cannot load {path}: {' '.join(str(error).split())}") from None


def _find_mesh(name: str, model: Path, mesh_folder: str) -> str:
    if not name:
        return name
    inside = re.sub(r"^(package://[^/]+/|file://)", "", name)
    package = re.sub(r"^package://", "", name)
    places = [model.parent / mesh_folder / inside, model.parent / Path(name).name]
    places += [folder / tail for folder in model.absolute().parents for tail in (inside, package)]
    found = next((place for place in places if place.is_file()), None)
    if found is None:
        raise TsodError(
            f"{model} needs the mesh {name}, which was not found. Put it beside the model, or remove the "
            "collision element: only masses and inertias matter here."
        )
    return str(found.absolute())


def joint_names(model: Any) -> list[str]:
    names = [model.joint(index).name for index in range(model.njnt)]
    if not names or model.nq != model.njnt or "" in names:
        raise TsodError("The model must have a fixed base and named hinge or slide joints; no free or ball joints.")
    return names


class MujocoPlant(Plant):
    def __init__(
        self,
        path: Path,
        *,
        joints: Sequence[str] = (),
        actuated: Sequence[str] = (),
        pose: ArrayLike = 0.0,
        period: float = 0.02,
        noise_std: ArrayLike = 0.0,
        payload: float = 0.0,
        perturbation: float = 0.0,
        mass_factor: ArrayLike = 1.0,
        rng: np.random.Generator | None = None,
    ) -> None:
        """`joints` orders the state. It and `actuated` default to all joints."""
        model = self._model = load_model(path)
        known = joint_names(model)
        self.joints, self.actuated, self._period = list(joints or known), list(actuated or joints or known), period
        for name in (*self.joints, *self.actuated):
            if name not in known:
                raise TsodError(f"{path} has no joint '{name}'. {choices(name, known)}")
        if sorted(self.joints) != sorted(known):
            raise TsodError(f"The state must hold each joint of {path} once: {', '.join(known)}. Fix unused joints.")
        self._order = [known.index(name) for name in self.joints]
        self._driven = [known.index(name) for name in self.actuated]
        model.opt.integrator = mujoco.mjtIntegrator.mjINT_RK4
        flags = mujoco.mjtDisableBit
        model.opt.disableflags |= int(flags.mjDSBL_CONTACT) | int(flags.mjDSBL_ACTUATION) | int(flags.mjDSBL_WARMSTART)
        self._perturb(perturbation, rng or np.random.default_rng(0))
        model.body_mass[:] *= mass_factor
        model.body_inertia[:] *= np.reshape(mass_factor, (-1, 1))
        model.body_mass[-1] += payload
        self._data = mujoco.MjData(model)
        mujoco.mj_setConst(model, self._data)
        positions = as_vector("The pose", pose, len(known))
        at_rest = np.concatenate((positions, np.zeros(len(known))))
        super().__init__(at_rest, self.holding_command(at_rest), noise_std)

    def _perturb(self, share: float, rng: np.random.Generator) -> None:
        def factors(count: int) -> Array:
            return 1 + relative_errors((count,), 0, share, rng)

        model = self._model
        model.body_mass[:] *= factors(model.nbody)
        model.body_inertia[:] *= factors(model.nbody)[:, None]
        model.dof_damping[:] *= factors(model.nv)
        self._strength = factors(len(self._driven))

    def holding_command(self, state: Array) -> Array:
        model, data, positions = self._model, self._data, state[: len(self._order)]
        for name, index, position in zip(self.joints, self._order, positions, strict=True):
            low, high = model.jnt_range[index]
            if model.jnt_limited[index] and not low < position < high:
                raise TsodError(f"The operating point cannot be held: {name} must be inside ({low:g}, {high:g}).")
        data.qpos[self._order], data.qvel[:] = positions, 0
        mujoco.mj_forward(model, data)
        needed = data.qfrc_bias - data.qfrc_passive
        scale = np.linalg.norm(model.opt.gravity) * np.sqrt(model.dof_M0 * model.body_subtreemass[model.dof_bodyid])
        for name, index in zip(self.joints, self._order, strict=True):
            if index not in self._driven and abs(needed[index]) > _UNHELD * scale[index] + 1e-9:
                raise TsodError(
                    f"The operating point cannot be held: the joint {name} is not actuated, and needs an effort "
                    f"of {needed[index]:.3g} there. Choose a pose in balance, or actuate it."
                )
        return np.asarray(needed[self._driven] / self._strength)

    def with_friction(self, friction: ArrayLike) -> "MujocoPlant":
        rough = copy(self)
        model = rough._model = copy(self._model)
        model.dof_frictionloss[self._order] += as_vector("dry_friction", friction, len(self._order))
        model.dof_solimp[:, :2] = 0.999  # MuJoCo's friction is soft by default, and lets a joint creep
        rough._data = mujoco.MjData(model)
        return rough

    def effort_limits(self) -> Array:
        """Of the actuated joints; infinite where the model gives none."""
        limited = self._model.jnt_actfrclimited[self._driven].astype(bool)
        return np.where(limited, self._model.jnt_actfrcrange[self._driven, 1], np.inf)

    def inertias(self) -> Array:
        """That each actuated joint feels."""
        return np.asarray(self._model.dof_M0[self._driven])

    def flow(self, state: Array, command: Array, share: float = 1.0) -> Array:
        model, data, half = self._model, self._data, len(self._order)
        substeps = math.ceil(share * self._period / _LONGEST_SUBSTEP - 1e-9)
        model.opt.timestep = share * self._period / substeps
        data.qpos[self._order], data.qvel[self._order] = state[:half], state[half:]
        data.qfrc_applied[self._driven] = self._strength * command
        mujoco.mj_step(model, data, substeps)
        return np.concatenate((data.qpos[self._order], data.qvel[self._order]))

    def model(self) -> tuple[Array, Array]:
        """Without dry friction, which has no derivative at rest."""
        friction = self._model.dof_frictionloss.copy()
        self._model.dof_frictionloss[:] = 0
        try:
            return super().model()
        finally:
            self._model.dof_frictionloss[:] = friction
