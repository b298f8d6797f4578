"""A user's robot in MuJoCo. State: its coordinates, then their velocities. Commands: for its joints, or thrusts."""

import math
from collections.abc import Sequence
from copy import copy
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.arrays import Array, as_vector
from tsod_lqr_ros.errors import TsodError, choices
from tsod_lqr_ros.plants.base import Plant
from tsod_lqr_ros.plants.linear import relative_errors
from tsod_lqr_ros.plants.models.description import Description, Survey
from tsod_lqr_ros.plants.models.engine import mujoco

_LONGEST_SUBSTEP = 0.005
_MOST_SUBSTEPS = 12  # of a period. A model that is stiffer still is integrated implicitly.
_UNHELD = 1e-3  # of the largest effort that gravity could ask of a joint
_AT_A_STOP = 0.01  # of a joint's range
_GEARED = 100.0  # times a joint's own inertia, which a servo's gear adds, so that loads hardly move it
SERVO_DAMPING = 0.9  # of critical
_USUAL_BANDWIDTH = {"position": 4.0, "velocity": 8.0}


class Servo(NamedTuple):
    """A position follows its command as a damped spring does, and a velocity with a lag."""

    kind: str
    bandwidth: float  # Hz

    @classmethod
    def of(cls, kind: str, bandwidth: float = 0.0, factor: float = 1.0) -> "Servo | None":
        return None if kind == "effort" else cls(kind, factor * (bandwidth or _USUAL_BANDWIDTH[kind]))


class MujocoPlant(Plant):
    def __init__(
        self,
        description: Path | Description,
        *,
        joints: Sequence[str] = (),
        actuated: Sequence[str] = (),
        pose: ArrayLike = 0.0,
        period: float = 0.02,
        noise_std: ArrayLike = 0.0,
        payload: float = 0.0,
        perturbation: float = 0.0,
        mass_factor: ArrayLike = 1.0,
        smooth: bool = False,
        rng: np.random.Generator | None = None,
        servo: Servo | None = None,
    ) -> None:
        """`joints` orders the state of a file's model. `actuated` defaults to all joints.

        A `smooth` robot lacks the model's stops and dry friction, which only mislead a linear fit.
        """
        if isinstance(description, Path):
            description = Survey(description).assemble("fixed", {}, joints)
        self.description, self._coordinates, self._period = description, description.coordinates, period
        model = self._model = copy(description.model)
        self.joints = self._coordinates.names
        wheels = [wheel.joint for wheel in description.axle.wheels] if description.axle else []
        self.actuated = [] if description.rotors else list(actuated or wheels or self.joints)
        for name in self.actuated:
            if name not in (wheels or self.joints):
                raise TsodError(f"{description.path} has no joint '{name}'. {choices(name, wheels or self.joints)}")
        self._driven = [model.joint(name).id for name in self.actuated]
        self._rubbing = [model.joint(name).id for name in wheels] or self._coordinates.dofs
        self._friction, self._ripple = np.zeros(len(self._rubbing)), np.zeros(len(self._rubbing))
        self._bias: Array = np.zeros(len(self._driven))  # a servo's integrator holds the weight at the pose
        flags = mujoco.mjtDisableBit
        model.opt.disableflags |= int(flags.mjDSBL_CONTACT) | int(flags.mjDSBL_WARMSTART)
        self._perturb(perturbation, rng or np.random.default_rng(0))
        model.body_mass[:] *= mass_factor
        model.body_inertia[:] *= np.reshape(mass_factor, (-1, 1))
        self._hand = np.flatnonzero(model.body_mass > 1e-9)[-1]
        self._empty_hand = float(model.body_mass[self._hand])
        self._load(payload)
        if smooth:
            model.dof_frictionloss[:] = 0
        self._data = mujoco.MjData(model)
        mujoco.mj_setConst(model, self._data)
        at_rest = np.concatenate((as_vector("The pose", pose, len(self.joints)), np.zeros(len(self.joints))))
        self.at_a_stop = self._lift_stops(at_rest, not smooth)
        super().__init__(at_rest, self.holding_command(at_rest), noise_std)
        self.servo, self.driven_weight = servo, self.operating_command
        self.is_effort_arm = servo is None and self.actuated == list(self.joints)
        spread = self._coordinates.spread[self._driven]
        self.driven_inertia = 1 / (spread @ np.linalg.inv(self.inertia()) @ spread.T).diagonal()
        if servo is not None:
            self._add_servos(servo)
        self._choose_integrator()

    def _load(self, payload: float) -> None:
        """A payload is a point mass at the centre of the last body."""
        model = self._model
        model.body_mass[self._hand] = self._empty_hand + payload
        if self.description.gravity_added:  # the driver knows only the model's masses
            model.body_gravcomp[1:] = self.description.model.body_mass[1:] / model.body_mass[1:]
        else:  # a payload has weight, even in a hand that has none
            own = self._empty_hand / model.body_mass[self._hand]
            model.body_gravcomp[self._hand] = own * self.description.weightless[self._hand]

    def _add_servos(self, servo: Servo) -> None:
        if not self._driven:
            raise TsodError("A multirotor takes thrusts, not positions or velocities.")
        model, driven, pace = self._model, self._driven, 2 * math.pi * servo.bandwidth
        own = (self._coordinates.spread[driven] @ self.inertia() @ self._coordinates.spread[driven].T).diagonal()
        geared = _GEARED * (self.driven_inertia if self.description.axle else own)
        model.dof_armature[driven] += geared
        model.dof_frictionloss[driven] = 0
        self._strength = geared * pace ** (1 + (servo.kind == "position"))
        model.dof_damping[driven] = geared * pace * (2 * SERVO_DAMPING if servo.kind == "position" else 1)
        model.jnt_stiffness[driven], model.qpos_spring[driven] = self._strength * (servo.kind == "position"), 0
        mujoco.mj_setConst(model, self._data)
        self._bias = self.driven_weight
        self.operating_command = self.holding_command(self.operating_state)

    def resting_command(self, state: Array) -> Array:
        return self.holding_command(state) if self.servo else self.operating_command

    def _perturb(self, share: float, rng: np.random.Generator) -> None:
        def factors(count: int) -> Array:
            return 1 + relative_errors((count,), 0, share, rng)

        model = self._model
        bodies = [0, *np.flatnonzero(model.body_weldid > 0)]
        model.body_mass[bodies] *= factors(len(bodies))
        model.body_inertia[bodies] *= factors(len(bodies))[:, None]
        model.dof_damping[:] *= factors(model.nv)
        # One for all motors: a light wrist's gain would turn a difference between them into a large error.
        self._strength = factors(1)

    def ranges(self) -> Array:
        """Each coordinate's lower and upper end, (coordinates, 2); infinite where the model gives none."""
        model, dofs = self.description.model, self._coordinates.dofs
        if self.description.base != "fixed":
            return np.tile([-np.inf, np.inf], (len(dofs), 1))
        return np.where(model.jnt_limited[dofs, None], model.jnt_range[dofs], [-np.inf, np.inf])

    def slides(self) -> Array:
        """1 for each coordinate that is a length, 0 for an angle."""
        if self.description.base == "free":
            return np.repeat([1.0, 0.0], 3)
        return np.asarray(self._model.jnt_type[self._coordinates.dofs] == mujoco.mjtJoint.mjJNT_SLIDE, dtype=float)

    def _lift_stops(self, state: Array, keep_others: bool) -> list[str]:
        """No linear model holds at a stop, so a joint that rests on one loses it. Returns those joints."""
        lifted = []
        for name, dof, position, (low, high) in zip(
            self.joints, self._coordinates.dofs, state, self.ranges(), strict=False
        ):
            near = min(_AT_A_STOP * (high - low), 0.1) if math.isfinite(high) else 0.0
            if not low - near < position < high + near:
                raise TsodError(f"The operating point cannot be held: {name} must be inside ({low:g}, {high:g}).")
            if not low + near < position < high - near:
                self._model.jnt_limited[dof] = False
                lifted.append(name)
        if not keep_others:
            self._model.jnt_limited[:] = False
        return lifted

    def statics(self, state: Array) -> tuple[Array, Array]:
        """The force on each coordinate that holds it at rest there, and the force of each unit command."""
        model, data, spread = self._model, self._data, self._coordinates.spread
        self._coordinates.put(data, np.concatenate((state[: len(self.joints)], np.zeros(len(self.joints)))))
        pushes = []
        for command in np.eye(max(model.nu, 1), model.nu):
            data.ctrl[:] = command
            mujoco.mj_forward(model, data)
            pushes.append(data.qfrc_actuator.copy())
        per_command = np.array(pushes).T if model.nu else spread[self._driven].T
        needed = data.qfrc_bias - data.qfrc_passive
        needed[self._driven] -= self._bias
        return needed @ spread, per_command * self._strength

    def holding_command(self, state: Array) -> Array:
        needed, pushes = self.statics(state)
        return np.asarray(np.linalg.lstsq(pushes, needed, rcond=None)[0])

    def check_balance(self) -> None:
        needed, pushes = self.statics(self.operating_state)
        left = needed - pushes @ self.operating_command
        for name, effort, scale in zip(self.joints, left, self.gravity_scale(), strict=True):
            if abs(effort) > _UNHELD * scale + 1e-9:
                raise TsodError(
                    f"The operating point cannot be held: the joint {name} is not actuated, and needs an effort "
                    f"of {effort:.3g} there. Choose a pose in balance, or name it in --actuated or --lock."
                )

    def gravity_scale(self) -> Array:
        """About the largest force that gravity could put on each coordinate."""
        model, dofs = self._model, self._coordinates.dofs
        return np.asarray(9.81 * np.sqrt(self.inertia().diagonal() * model.body_subtreemass[model.dof_bodyid[dofs]]))

    def gravity_in_commands(self) -> Array:
        """For each command, the least that matches `gravity_scale` on some coordinate."""
        pushes = np.abs(self.statics(self.operating_state)[1])
        return np.asarray((self.gravity_scale()[:, None] / (pushes + 1e-300)).min(axis=0))

    def inertia(self) -> Array:
        """The coordinates' mass matrix, at the operating point."""
        model, data, spread = self._model, self._data, self._coordinates.spread
        self._coordinates.put(data, self.operating_state)
        mujoco.mj_forward(model, data)
        pushed = np.empty(spread.T.shape)
        for row, column in zip(pushed, spread.T.copy(), strict=True):
            mujoco.mj_mulM(model, data, row, column)
        return np.asarray(pushed @ spread)

    def damping(self) -> Array:
        spread = self._coordinates.spread
        return np.asarray(spread.T * self._model.dof_damping @ spread)

    def _choose_integrator(self) -> None:
        """RK4 is unstable on a light joint with a heavy damper or spring, unless its steps are short."""
        model, spread, mobility = self._model, self._coordinates.spread, np.linalg.inv(self.inertia())
        springs = spread.T * model.jnt_stiffness[model.dof_jntid] @ spread
        rates = np.abs(np.linalg.eigvals([mobility @ self.damping(), mobility @ springs]))
        damped, sprung = rates.max(axis=1) if self.servo else rates.sum(axis=1)
        fastest = damped + math.sqrt(sprung)
        self._substep = min(_LONGEST_SUBSTEP, 1 / max(fastest, 1e-9))
        model.opt.integrator = mujoco.mjtIntegrator.mjINT_RK4
        if self._substep < min(self._period / _MOST_SUBSTEPS, _LONGEST_SUBSTEP):
            model.opt.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
            self._substep = min(self._period / _MOST_SUBSTEPS, _LONGEST_SUBSTEP)
        # The constraint that ties mimic joints sees no implicit damping, so each needs the inertia to bear its damper.
        tied = spread[:, np.count_nonzero(spread, axis=0) > 1].any(axis=1) & (self.description.base == "fixed")
        if tied.any():
            lacking = 2 * self._substep * model.dof_damping - 1 / model.dof_invweight0
            model.dof_armature[tied] += np.maximum(lacking[tied], 0)
            mujoco.mj_setConst(model, self._data)

    def velocities_from(self, state: Array, rates: Array) -> Array:
        if (axle := self.description.axle) is not None:  # the lean's comes from a gyro, and so is not late
            return np.asarray(rates + (state[4] - rates[1]) * np.array([axle.radius, 1, 0]))
        return self._coordinates.velocities_from(state[: len(rates)], rates)

    def _copy(self) -> "MujocoPlant":
        other = copy(self)
        other._model = copy(self._model)
        other._data = mujoco.MjData(other._model)
        return other

    def with_gears(self, rotor_inertia: ArrayLike, viscous_friction: ArrayLike) -> "MujocoPlant":
        if self.description.base == "free":
            raise TsodError("rotor_inertia and viscous_friction need a robot with joints.")
        geared = self._copy()
        model = geared._model
        model.dof_armature[self._rubbing] += as_vector("rotor_inertia", rotor_inertia, len(self._rubbing))
        model.dof_damping[self._rubbing] += as_vector("viscous_friction", viscous_friction, len(self._rubbing))
        mujoco.mj_setConst(model, geared._data)
        geared._choose_integrator()
        return geared

    def with_payload(self, mass: float) -> "MujocoPlant":
        loaded = self._copy()
        loaded._load(mass)
        mujoco.mj_setConst(loaded._model, loaded._data)
        return loaded

    def with_friction(self, friction: ArrayLike) -> "MujocoPlant":
        if self.description.base == "free":
            raise TsodError("dry_friction needs a robot with joints.")
        rough = self._copy()
        model = rough._model
        model.dof_frictionloss[self._rubbing] += as_vector("dry_friction", friction, len(self._rubbing))
        rough._friction = model.dof_frictionloss[self._rubbing]
        model.dof_solimp[:, :2] = 0.999  # MuJoCo's friction is soft by default, and lets a joint creep
        return rough

    def roughen(self, friction: Array, ripple: Array) -> None:
        self._model.dof_frictionloss[self._rubbing] = self._friction * friction
        self._ripple = self._friction * ripple

    def command_limits(self) -> Array:
        """Each command's lower and upper limit, (2, m); infinite where the model gives none."""
        if self.servo is None:
            return np.array(self.description.limits(self.actuated), dtype=float).T
        if self.servo.kind == "position":
            return np.asarray(self.ranges()[[self.joints.index(name) for name in self.actuated]].T)
        return np.outer([-1, 1], self.speed_limits())

    def speed_limits(self) -> Array:
        return np.array([self.description.draft.speeds.get(name, math.inf) for name in self.actuated])

    def understood(self) -> str:
        """So that a wrong guess is seen."""
        description = self.description
        said = {
            "fixed": "fixed to the world",
            "wheeled": f"a balancer on wheels of radius {description.axle.radius if description.axle else 0:g} m",
            "free": "a multirotor",
        }[description.base]
        driven = f"{', '.join(self.actuated)} by {self.servo.kind if self.servo else 'effort'} commands"
        driven += f", through servos of {self.servo.bandwidth:g} Hz" if self.servo else ""
        if description.rotors:
            driven = f"the thrusts of {self.m} rotors" if description.draft.rotors else "a thrust and three torques"
        passive = [name for name in self.joints if name not in self.actuated] * (description.base == "fixed")
        parts = {"Driven": driven, "Passive": ", ".join(passive), "Locked": ", ".join(description.locked)}
        return " ".join(
            [f"{description.path.name} is taken to be {said}.", *(f"{k}: {v}." for k, v in parts.items() if v)]
        )

    def command_units(self) -> list[str]:
        if self.servo:
            return [""] * self.m
        slides = [self._model.jnt_type[joint] == mujoco.mjtJoint.mjJNT_SLIDE for joint in self._driven]
        return ["N" if force else "N m" for force in slides or [r.wrench[:3].any() for r in self.description.rotors]]

    @property
    def engine(self) -> Any:
        """MuJoCo's model."""
        return self._model

    def flow(self, state: Array, command: Array, share: float = 1.0) -> Array:
        model, data = self._model, self._data
        substeps = math.ceil(share * self._period / self._substep - 1e-9)
        model.opt.timestep = share * self._period / substeps
        self._coordinates.put(data, state)
        data.qfrc_applied[:] = 0
        data.qfrc_applied[self._rubbing] = self._ripple
        if self._driven:
            data.qfrc_applied[self._driven] += self._strength * command + self._bias
        else:
            data.ctrl[:] = self._strength * command
        mujoco.mj_step(model, data, substeps)
        return self._coordinates.take(data, state)

    def model(self) -> tuple[Array, Array]:
        """Without dry friction, which has no derivative at rest."""
        friction = self._model.dof_frictionloss.copy()
        self._model.dof_frictionloss[:] = 0
        try:
            return super().model()
        finally:
            self._model.dof_frictionloss[:] = friction
