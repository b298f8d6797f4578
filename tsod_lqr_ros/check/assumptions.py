"""The flaws that `check` flies: those that the file states, or else a twin's, or else usual ones."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tsod_lqr_ros.check.trials import TWIN_OFF_BY, Fleet
from tsod_lqr_ros.identification.prior import Prior
from tsod_lqr_ros.learning.layout import Layout
from tsod_lqr_ros.learning.offline import typical_sizes
from tsod_lqr_ros.learning.twin.simulator import entries_of
from tsod_lqr_ros.settings.controller import one_or_each
from tsod_lqr_ros.settings.observed import drive_parameters, driven_joints
from tsod_lqr_ros.settings.parameters import SimulatorParameters

FLAWS = ("motor_lag", "command_delay", "dead_zone", "dry_friction", "motor_strength", "encoder_step", "velocity_filter")
GEARS = ("viscous_friction", "rotor_inertia", "joint_stiffness")
_USUAL_LAG = {"fixed": 0.003, "wheeled": 0.01, "free": 0.04}  # seconds: a current loop, a gear motor, a rotor
_USUAL_DELAY = 0.5  # periods


class FoundTwin(NamedTuple):
    values: dict[str, Any]  # as `GuardedLqr.twin`
    origin: str
    measured: bool = True  # False if its data may be a simulator's, which has no flaws to show


def flawed(
    fleet: Fleet,
    p: SimulatorParameters,
    given: Mapping[str, Any],
    prior: Prior,
    twin: FoundTwin | None,
    logged: Mapping[str, Any],
) -> tuple[Fleet, list[list[str]]]:
    """Also a table of each flaw, its value and where that is from. `logged` are those that an arm's log shows."""
    usual = {name: getattr(fleet.flaws, name) for name in FLAWS}
    usual["motor_lag"] = max(usual["motor_lag"], _USUAL_LAG[p.base] * bool(fleet.signals))
    usual["command_delay"] += (_USUAL_DELAY - 0.2) * p.period
    if given.get("dynamics") and p.command_interface == "effort":
        usual |= fleet.gearboxes
    chosen = {name: (value, "assumed") for name, value in usual.items()}
    if twin is not None:
        source, stride = prior.sources[0], typical_sizes(prior.sources)[1]
        pairs = Layout.of_data([source]).integrators
        joints = driven_joints(entries_of(source, pairs).coupling, pairs, p.base)
        found = drive_parameters(twin.values, fleet.nominal.model()[1], stride, joints)
        chosen |= {
            name: (value, twin.origin)
            for name, value in found.items()
            if twin.measured or np.sum(value) > np.sum(usual[name])
        }
    chosen |= {name: (value, "the log") for name, value in logged.items()}
    stated = {name: getattr(p, name) for name in (*FLAWS, *GEARS) if given.get(name) not in (None, [])}
    chosen |= {name: (one_or_each(np.ravel(value).tolist()), "the file") for name, value in stated.items()}
    flaws = replace(fleet.flaws, **{name: value for name, (value, _) in chosen.items()})
    rows = [[name, ", ".join(f"{v:.3g}" for v in np.ravel(value)), origin] for name, (value, origin) in chosen.items()]
    off_by = TWIN_OFF_BY if twin is not None and twin.measured else fleet.off_by
    return replace(fleet, flaws=flaws, off_by=off_by), [["flaw", "value", "from"], *rows]
