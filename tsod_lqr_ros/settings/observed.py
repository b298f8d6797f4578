"""From a twin to the simulator's parameters that make the stand-in, and `check`, behave like its robot."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.identification.twin.portrait import Portrait

_SHOWS = 2.0  # deviations


def rounded(values: Array, digits: int = 4) -> list[float]:
    return [float(f"{v:.{digits}g}") + 0.0 for v in np.ravel(values)]


def drive_parameters(twin: Mapping[str, Any], simulated: Array, scale: Array, joints: Array | None) -> dict[str, Any]:
    """`twin` is as `GuardedLqr.twin`, and `simulated` the simulator's B, whose rows are compared in units of `scale`.

    `joints`, (m, k), marks the one of `dry_friction`'s joints that each command drives.
    """
    lag, delay = (float(np.mean(twin[name])) for name in ("lag", "delay"))
    real, simulated = np.array(twin["B"]) / scale[:, None], simulated / scale[:, None]
    strength = np.clip((real * simulated).sum(axis=0) / (simulated**2).sum(axis=0), 0.01, 100)
    dead, friction = (
        np.array(twin[name]) * (np.array(twin[name]) > _SHOWS * np.array(twin[f"{name}_std"]))
        for name in ("dead_zone", "friction")
    )
    values = {"motor_strength": rounded(strength, 3), "dead_zone": rounded(dead, 3)}
    if joints is not None:  # the stand-in's joints feel the command times its strength
        values["dry_friction"] = rounded(friction * strength @ joints, 3)
    return values | {"motor_lag": round(lag, 5), "command_delay": round(delay, 5)}


def _sensor_parameters(portrait: Portrait) -> dict[str, Any]:
    """Only where the state lists positions and then their velocities, as the stand-in's encoders need."""
    terms, half = portrait.terms, portrait.terms.n // 2
    if terms.n % 2 or not np.array_equal(terms.joints, np.arange(2 * half).reshape(2, -1)):
        return {}
    sensors = portrait.log.sensors(terms.joints, terms.hidden)
    newest = 1 - sensors.differenced[sensors.differenced[:, 1] != 0, 2]
    weight = float(np.clip(newest.mean(), 0.01, 1)) if len(newest) else 0.0
    return {"encoder_step": rounded(sensors.ticks[:half]), "velocity_filter": round(weight, 2)}


def simulator_parameters(portrait: Portrait, simulated: Array, base: str) -> dict[str, Any]:
    joints = driven_joints(portrait.twin.joint, base)
    return drive_parameters(portrait.as_dict(), simulated, portrait.terms.stride, joints) | _sensor_parameters(portrait)


def driven_joints(coupling: Array, base: str) -> Array | None:
    """As `drive_parameters` takes them, from the twin's own coupling."""
    m, n = coupling.shape
    if base == "wheeled":
        return np.eye(m)
    joints = coupling[:, n // 2 :] != 0
    plain = base == "fixed" and n % 2 == 0 and not coupling[:, : n // 2].any() and (joints.sum(axis=1) == 1).all()
    return joints.astype(float) if plain else None
