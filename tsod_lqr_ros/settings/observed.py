"""From a twin to the simulator's parameters that make the stand-in, and `check`, behave like its robot."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.identification.twin.posterior import Posterior
from tsod_lqr_ros.learning.layout import Layout
from tsod_lqr_ros.learning.structure import Joints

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


def _stand_in(pairs: Joints, n: int) -> Layout | None:
    """The simulator lists positions and then their velocities. None if the pairs that were found say otherwise."""
    layout = Layout.of_coordinates(n // 2)
    agrees = n % 2 == 0 and set(zip(*pairs, strict=True)) <= layout.velocity_of.items()
    return layout if agrees else None


def _sensor_parameters(posterior: Posterior) -> dict[str, Any]:
    terms = posterior.terms
    stand_in = _stand_in(terms.joints, terms.n)
    if stand_in is None or len(terms.joints.positions) < len(stand_in.positions):
        return {}
    sensors = posterior.log.sensors(terms.joints, terms.hidden)
    newest = 1 - sensors.differenced[sensors.differenced[:, 1] != 0, 2]
    weight = float(np.clip(newest.mean(), 0.01, 1)) if len(newest) else 0.0
    return {"encoder_step": rounded(sensors.ticks[stand_in.positions]), "velocity_filter": round(weight, 2)}


def simulator_parameters(posterior: Posterior, simulated: Array, base: str) -> dict[str, Any]:
    joints = driven_joints(posterior.twin.joint, posterior.terms.joints, base)
    return drive_parameters(posterior.as_dict(), simulated, posterior.terms.increment, joints) | _sensor_parameters(
        posterior
    )


def driven_joints(coupling: Array, pairs: Joints, base: str) -> Array | None:
    """As `drive_parameters` takes them, from the twin's own coupling."""
    m, n = coupling.shape
    if base == "wheeled":
        return np.eye(m)
    if base != "fixed" or (stand_in := _stand_in(pairs, n)) is None:
        return None
    joints = coupling[:, stand_in.velocities] != 0
    return joints.astype(float) if (joints.sum(axis=1) == 1).all() else None
