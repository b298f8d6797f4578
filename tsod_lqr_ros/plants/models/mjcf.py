"""Reads MJCF: its actuators become limits on efforts, and what is only for the eye is left out."""

import math
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.plants.models.draft import Draft, Limits, Mimic, Rotor
from tsod_lqr_ros.plants.models.engine import mujoco
from tsod_lqr_ros.plants.models.source import find_mesh
from tsod_lqr_ros.plants.models.values import numbers

MAX_COPIES = 2000
_NUMERIC = ("mass", "density", "diaginertia", "fullinertia", "pos", "fromto", "range", "ctrlrange", "forcerange")
_ON_A_JOINT = (int(mujoco.mjtTrn.mjTRN_JOINT), int(mujoco.mjtTrn.mjTRN_JOINTINPARENT))
_ROUND = (mujoco.mjtGeom.mjGEOM_CYLINDER, mujoco.mjtGeom.mjGEOM_SPHERE, mujoco.mjtGeom.mjGEOM_ELLIPSOID)


def read_mjcf(root: ElementTree.Element, path: Path) -> Draft:
    _check_text(root, path)
    included = root.find(".//include") is not None
    spec = (
        mujoco.MjSpec.from_file(str(path))
        if included
        else mujoco.MjSpec.from_string(ElementTree.tostring(root, "unicode"))
    )
    spec.compiler.fusestatic = False
    _check_values(spec, path)
    _drop_looks(spec, path)
    for number, site in enumerate(spec.sites):
        site.name = site.name or f"site {number}"
    model, draft = spec.compile(), Draft(spec, anchored=True)
    spec.compiler.saveinertial = True
    draft.text = spec.to_xml() if included or spec.meshes else ElementTree.tostring(root, "unicode")
    for sensor in np.flatnonzero(model.sensor_type == mujoco.mjtSensor.mjSENS_GYRO)[:1]:
        site = model.site(model.sensor_objid[sensor])
        draft.imu = model.body(site.bodyid[0]).name, tuple(np.roll(site.quat, -1))
    for index in range(model.neq):
        if model.eq_active0[index] and model.eq_type[index] == mujoco.mjtEq.mjEQ_JOINT and model.eq_obj2id[index] >= 0:
            follower, leader = model.joint(model.eq_obj1id[index]), model.joint(model.eq_obj2id[index])
            offset, factor = model.eq_data[index, :2].tolist()
            draft.mimics[follower.name] = Mimic(
                leader.name, factor, follower.qpos0[0] + offset - factor * leader.qpos0[0]
            )
    for index in range(model.nu):
        _read_actuator(model, index, draft)
    for joint in map(model.joint, range(model.njnt)):
        if model.jnt_actfrclimited[joint.id]:
            draft.efforts[joint.name] = _within(draft.efforts.get(joint.name), model.jnt_actfrcrange[joint.id])
        round_ = (model.geom_bodyid == joint.bodyid[0]) & np.isin(model.geom_type, [int(kind) for kind in _ROUND])
        draft.radii[joint.name] = float(model.geom_size[round_, 0].max(initial=0))
        if model.nkey and model.key(0).name == "home":
            draft.home[joint.name] = float(model.key_qpos[0, joint.qposadr[0]])
    free = [joint for joint in spec.joints if joint.type == mujoco.mjtJoint.mjJNT_FREE]
    coupled = [equality for equality in spec.equalities if equality.type == mujoco.mjtEq.mjEQ_JOINT and equality.name2]
    draft.floats = bool(free) and (len(free) == 1 and len(spec.worldbody.bodies) == 1 or not _has_fixed_robot(model))
    draft.anchored = not draft.floats
    for element in (*spec.keys, *spec.sensors, *spec.actuators, *coupled, *free):
        spec.delete(element)
    return draft


def _copies(element: ElementTree.Element, times: float = 1.0) -> float:
    """The elements that <replicate> makes within this one."""
    if element.tag == "replicate":
        times *= max(float(numbers(element.get("count", "1"), 1, "<replicate count>")[0]), 1.0)
    return times * (times > 1) + sum(_copies(child, times) for child in element)


def _check_text(root: ElementTree.Element, path: Path) -> None:
    """MuJoCo takes NaN for a value that was not given."""
    if _copies(root) > MAX_COPIES:
        raise TsodError(f"{path}: <replicate> makes more than {MAX_COPIES} elements, which is the limit.")
    for owner in root.iter():
        for element in owner:
            for key in (key for key in _NUMERIC if "nan" in element.get(key, "").lower()):
                name = element.get("name") or owner.get("name", owner.tag)
                raise TsodError(f"{path}: <{element.tag} {key}> of '{name}' is not a number.")


def _check_values(spec: Any, path: Path) -> None:
    """MuJoCo would take these for no limits, and no mass."""
    for joint in spec.joints:
        if joint.limited != mujoco.mjtLimited.mjLIMITED_FALSE and not joint.range[0] <= joint.range[1]:
            raise TsodError(f"{path}: the range of the joint '{joint.name}' must go from its lower to its upper limit.")
    for body in spec.bodies:
        amounts = [body.mass, *body.inertia, *(amount for geom in body.geoms for amount in (geom.mass, geom.density))]
        if any(amount < 0 for amount in amounts):
            raise TsodError(f"{path}: the body '{body.name}' has a negative mass or inertia.")


def _has_fixed_robot(model: Any) -> bool:
    """As opposed to a robot that is free; a scene may also hold loose objects."""
    loose = model.body_rootid[model.jnt_bodyid[model.jnt_type == mujoco.mjtJoint.mjJNT_FREE]]
    return not np.isin(model.body_rootid[model.jnt_bodyid], loose).all()


def _drop_looks(spec: Any, path: Path) -> None:
    """A mesh is kept only if a body takes its mass from it."""
    for element in (*spec.pairs, *spec.skins):
        spec.delete(element)
    for element in (*spec.geoms, *spec.sites, *spec.tendons, *spec.meshes):
        element.material = ""
    for geom in spec.geoms:
        weightless = geom.parent.explicitinertial or geom.mass == 0 or geom.density == 0 or geom.parent.name == "world"
        if geom.hfieldname or (geom.meshname and weightless):
            spec.delete(geom)
    needed = {geom.meshname for geom in spec.geoms}
    for mesh in spec.meshes:
        if (mesh.name or Path(mesh.file).stem) not in needed:
            spec.delete(mesh)
        elif mesh.file:
            if (found := find_mesh(mesh.file, path, spec.meshdir)) is None:
                raise TsodError(f"{path} needs the mesh {mesh.file} for a body's mass, and it was not found.")
            mesh.name, mesh.file = mesh.name or Path(mesh.file).stem, str(found)
    for element in (*spec.materials, *spec.textures, *spec.hfields):
        spec.delete(element)


def _within(limits: Limits | None, other: Any) -> Limits:
    low, high = limits or (-math.inf, math.inf)
    return max(low, float(min(other))), min(high, float(max(other)))


def _read_actuator(model: Any, index: int, draft: Draft) -> None:
    """A servo's range of control is of positions, so only a plain motor's limits its force."""
    force: Limits = (-math.inf, math.inf)
    if model.actuator_ctrllimited[index] and model.actuator_biastype[index] == mujoco.mjtBias.mjBIAS_NONE:
        force = _within(force, model.actuator_gainprm[index, 0] * model.actuator_ctrlrange[index])
    if model.actuator_forcelimited[index]:
        force = _within(force, model.actuator_forcerange[index])
    kind, target, gear = int(model.actuator_trntype[index]), model.actuator_trnid[index, 0], model.actuator_gear[index]
    if kind == int(mujoco.mjtTrn.mjTRN_SITE):
        size = float(np.linalg.norm(gear[:3]) or np.linalg.norm(gear))
        draft.rotors.append(
            Rotor(model.actuator(index).name, model.site(target).name, gear / size, (size * force[0], size * force[1]))
        )
        return
    joints = {target: 1.0} if kind in _ON_A_JOINT else {}
    if (
        kind == int(mujoco.mjtTrn.mjTRN_TENDON)
        and model.wrap_type[first := model.tendon_adr[target]] == mujoco.mjtWrap.mjWRAP_JOINT
    ):
        joints = {model.wrap_objid[i]: model.wrap_prm[i] for i in range(first, first + model.tendon_num[target])}
    for joint, factor in joints.items():
        name = model.joint(joint).name
        low, high = draft.efforts.get(name, (0.0, 0.0))
        more = _within(None, factor * gear[0] * np.array(force))
        draft.efforts[name] = (low + more[0], high + more[1])
        draft.driven += [name] * (name not in draft.driven)
        _, stiffness, damping = model.actuator_biasprm[index, :3] * (
            model.actuator_biastype[index] == mujoco.mjtBias.mjBIAS_AFFINE
        )
        draft.interfaces.setdefault(name, []).append("position" if stiffness else "velocity" if damping else "effort")
