"""A robot's model, with its base chosen, its joints locked and coupled, and what drives it."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.errors import TsodError, choices
from tsod_lqr_ros.plants.models.bases import HEADING, LEAN, TRAVEL, Axle, Flight, Joints, find_axle, put_on_wheels
from tsod_lqr_ros.plants.models.draft import Draft, Limits, Rotor
from tsod_lqr_ros.plants.models.engine import mujoco
from tsod_lqr_ros.plants.models.inertias import MASSLESS, compile_soundly
from tsod_lqr_ros.plants.models.mjcf import read_mjcf
from tsod_lqr_ros.plants.models.sdf import as_urdf
from tsod_lqr_ros.plants.models.source import parse_xml
from tsod_lqr_ros.plants.models.urdf import read_urdf

GRIPPER = re.compile(r"grip|finger|jaw|knuckle|claw", re.IGNORECASE)
_ANY: Limits = (-math.inf, math.inf)
_NEARLY_RIGID = (0.9999, 0.9999, 0.001, 0.5, 2)
Followers = dict[str, tuple[Mapping[str, float], float]]


@dataclass
class Description:
    path: Path
    model: Any
    draft: Draft
    base: str
    coordinates: Joints | Flight
    weightless: Array  # the share of each body's weight that the description itself takes away
    axle: Axle | None = None
    rotors: list[Rotor] = field(default_factory=list)
    locked: list[str] = field(default_factory=list)
    imu: Array = field(default_factory=lambda: np.eye(3))  # its axes in the base's frame
    gravity_added: bool = False  # by the driver

    def limits(self, actuated: Sequence[str]) -> list[Limits]:
        return [rotor.limits for rotor in self.rotors] or [self.draft.efforts.get(name, _ANY) for name in actuated]


class Survey:
    """A description as it was written, from which `assemble` makes the model."""

    def __init__(self, path: Path, arguments: Sequence[str] = ()) -> None:
        root, self.path = parse_xml(path, arguments), path
        if root.tag not in ("robot", "mujoco", "sdf"):
            raise TsodError(f"{path} is neither URDF, SDF nor MJCF: it begins with <{root.tag}>.")
        root = as_urdf(root, path) if root.tag == "sdf" else root
        try:
            draft = self.draft = read_urdf(root, path) if root.tag == "robot" else read_mjcf(root, path)
            model = self.model = compile_soundly(draft)
        except TsodError:
            raise
        except ValueError as error:
            cause = " ".join(str(error).split())
            if root.tag == "robot":  # its lines are those of a copy
                cause = re.sub(r",? line \d+", "", cause)
            raise TsodError(f"MuJoCo cannot load {path}: {cause}") from None
        self.joints = [model.joint(index).name for index in range(model.njnt)]
        if model.nq != model.njnt or "" in self.joints:
            raise TsodError(
                f"Every joint of {path} must have a name, and be a hinge or a slide; it has no ball joints."
            )
        draft.note(
            "These joints mimic one that is fixed or missing, and so are taken to move by themselves",
            [name for name, mimic in draft.mimics.items() if mimic.leader not in self.joints],
        )
        draft.note(
            "The description takes away the weight of these links",
            [model.body(index).name for index in np.flatnonzero(model.body_gravcomp)],
        )
        draft.mimics = {name: mimic for name, mimic in draft.mimics.items() if mimic.leader in self.joints}
        for name, mimic in draft.mimics.items():
            for _ in self.joints:  # one that follows a follower
                if (next_ := draft.mimics.get(mimic.leader)) is not None:
                    mimic = next_._replace(
                        factor=mimic.factor * next_.factor, offset=mimic.factor * next_.offset + mimic.offset
                    )
            if mimic.leader in draft.mimics:
                raise TsodError(f"{path}: the joint {name} mimics itself.")
            draft.mimics[name] = mimic

    def check_joints(self, names: Sequence[str]) -> None:
        for name in names:
            if name not in self.joints:
                raise TsodError(f"{self.path} has no joint '{name}'. {choices(name, self.joints)}")

    def weightless(self) -> list[str]:
        """Joints that move no mass."""
        joints = map(self.model.joint, range(self.model.njnt))
        return [joint.name for joint in joints if self.model.body_subtreemass[joint.bodyid[0]] < MASSLESS]

    def posed(self, pose: Mapping[str, float]) -> Any:
        data = mujoco.MjData(self.model)
        for name, value in pose.items():
            data.joint(name).qpos = value
        mujoco.mj_forward(self.model, data)
        return data

    def axle(self, pose: Mapping[str, float]) -> Axle | None:
        return find_axle(self.model, self.posed(pose), self.draft.radii)

    def assemble(
        self,
        base: str,
        locked: Mapping[str, float],
        joints: Sequence[str] = (),
        radius: float = 0.0,
        gravity_added: bool = False,
    ) -> Description:
        """`joints` orders the coordinates of a fixed robot. A mimic joint among them moves by itself."""
        self.check_joints([*locked, *joints])
        spec, followers, axle, locked = self.draft.spec.copy(), Followers(), None, dict(locked)
        for name, (leader, factor, offset) in self.draft.mimics.items():
            if leader in locked:
                locked.setdefault(name, factor * locked[leader] + offset)
            elif name not in locked and name not in joints:
                followers[name] = ({leader: factor}, offset)
        free = [name for name in self.joints if name not in locked and name not in followers]
        for name, value in locked.items():
            _lock(spec, self.model, name, value)
        if base == "wheeled":
            axle = self._on_wheels(spec, locked, free, radius)
            followers, free = {name: (sums, 0.0) for name, sums in axle.rolling().items()}, [TRAVEL, LEAN, HEADING]
        elif base == "fixed" and not free:
            raise TsodError(f"{self.path} has no joint that moves. If it flies, give --base free.")
        elif base == "fixed" and joints and sorted(joints) != sorted(free):
            raise TsodError(
                f"The state must hold each joint of {self.path} once: {', '.join(free)}. Lock unused joints."
            )
        rotors = self._in_flight(spec, free) if base == "free" else []
        for name, (leaders, offset) in followers.items():
            _couple(spec, name, leaders, offset)
        for body in spec.bodies[1:] if gravity_added else ():
            body.gravcomp = 1
        try:
            model = spec.compile()
        except ValueError as error:
            raise TsodError(f"MuJoCo cannot load {self.path}: {' '.join(str(error).split())}") from None
        coordinates = Flight() if base == "free" else Joints(model, list(joints or free), followers)
        return Description(
            self.path,
            model,
            self.draft,
            base,
            coordinates,
            self.model.body_gravcomp.copy(),
            axle,
            rotors,
            list(locked),
            self._imu(locked),
            gravity_added,
        )

    def _imu(self, pose: Mapping[str, float]) -> Array:
        names = [self.model.body(index).name for index in range(self.model.nbody)]
        if self.draft.imu is None or self.draft.imu[0] not in names:
            return np.eye(3)
        (name, turn), own = self.draft.imu, np.empty(9)
        mujoco.mju_quat2Mat(own, np.roll(np.array(turn, dtype=float), 1))
        return np.asarray(self.posed(pose).body(name).xmat.reshape(3, 3) @ own.reshape(3, 3))

    def _root(self, spec: Any) -> tuple[Any, int]:
        """The heaviest body that hangs from the world."""
        tops = np.flatnonzero(self.model.body_parentid == 0)[1:]
        heaviest = int(self.model.body_subtreemass[tops].argmax())
        return spec.worldbody.bodies[heaviest], int(tops[heaviest])

    def _on_wheels(self, spec: Any, locked: Mapping[str, float], free: list[str], radius: float) -> Axle:
        axle = self.axle(locked)
        if axle is None:
            raise TsodError(f"{self.path} does not have exactly two wheels that turn freely about one level axle.")
        if sorted(free) != sorted(wheel.joint for wheel in axle.wheels):
            raise TsodError(f"On wheels, all joints of {self.path} but its two wheels must be locked.")
        if not (radius or axle.radius):
            raise TsodError(f"The wheels of {self.path} have no cylinder that shows their size. Give --wheel-radius.")
        (root, index), data, axle = self._root(spec), self.posed(locked), axle._replace(radius=radius or axle.radius)
        put_on_wheels(root, data.xpos[index], data.xmat[index].reshape(3, 3), axle)
        return axle

    def _in_flight(self, spec: Any, free: list[str]) -> list[Rotor]:
        if free:
            raise TsodError(f"In flight, all joints of {self.path} must be locked: {', '.join(free)}.")
        root, rotors = self._root(spec)[0], self.draft.rotors
        root.add_freejoint()
        if not rotors:  # URDF cannot describe a rotor, so the commands are the thrust and the three torques
            root.add_site(name="wrench")
            rotors = [
                Rotor("", "wrench", wrench, _ANY if i else (0, math.inf)) for i, wrench in enumerate(np.eye(6)[2:])
            ]
        plain = spec.add_default("plain rotor", None)
        for rotor in rotors:
            motor = spec.add_actuator(plain, trntype=mujoco.mjtTrn.mjTRN_SITE, target=rotor.site, gear=rotor.wrench)
            motor.set_to_motor()
            motor.ctrllimited = motor.forcelimited = mujoco.mjtLimited.mjLIMITED_FALSE
        return rotors


def _lock(spec: Any, model: Any, name: str, value: float) -> None:
    joint, compiled = spec.joint(name), model.joint(name)
    body, moved = joint.parent, value - compiled.qpos0[0]
    if moved:
        if len(body.joints) > 1 or body.frame is not None:
            raise TsodError(
                f"The joint {name} shares its body or frame, and can be locked only at {compiled.qpos0[0]:g}."
            )
        own, turn = model.body(compiled.bodyid[0]), np.array([1.0, 0, 0, 0])
        shift, turned, quaternion = moved * compiled.axis, np.empty(3), np.empty(4)
        if compiled.type == mujoco.mjtJoint.mjJNT_HINGE:
            mujoco.mju_axisAngle2Quat(turn, compiled.axis, moved)
            mujoco.mju_rotVecQuat(turned, compiled.pos, turn)
            shift = compiled.pos - turned
        mujoco.mju_rotVecQuat(turned, shift, own.quat)
        mujoco.mju_mulQuat(quaternion, own.quat, turn)
        body.pos, body.quat, body.alt.type = own.pos + turned, quaternion, mujoco.mjtOrientation.mjORIENTATION_QUAT
    for index, tendon in enumerate(spec.tendons if spec.tendons and len(spec.tendons) == model.ntendon else ()):
        wraps = slice(model.tendon_adr[index], model.tendon_adr[index] + model.tendon_num[index])
        if ((model.wrap_type[wraps] == mujoco.mjtWrap.mjWRAP_JOINT) & (model.wrap_objid[wraps] == compiled.id)).any():
            spec.delete(tendon)
    spec.delete(joint)


def _couple(spec: Any, name: str, leaders: Mapping[str, float], offset: float) -> None:
    tendon = spec.add_tendon(name=f"coupling of {name}")
    at_rest = spec.joint(name).ref - offset
    for joint, factor in {name: 1.0, **{leader: -factor for leader, factor in leaders.items()}}.items():
        tendon.wrap_joint(joint, factor)
        at_rest += factor * spec.joint(joint).ref * (joint != name)
    spec.joint(name).limited = mujoco.mjtLimited.mjLIMITED_FALSE
    equality = spec.add_equality(type=mujoco.mjtEq.mjEQ_TENDON, objtype=mujoco.mjtObj.mjOBJ_TENDON, name1=tendon.name)
    equality.data[:5], equality.solimp = [-at_rest, 0, 0, 0, 0], _NEARLY_RIGID
