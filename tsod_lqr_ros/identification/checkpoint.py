"""What was learnt on the robot, as an .npz of plain arrays with a JSON header. No pickle."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Snapshot
from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.files import load_npz, write_atomically
from tsod_lqr_ros.identification.dynamics import digests_of
from tsod_lqr_ros.identification.migration import from_version_1, from_version_2
from tsod_lqr_ros.identification.stored import check_made_for, check_version
from tsod_lqr_ros.learning.arm import ArmLearner
from tsod_lqr_ros.learning.bodies.model import RigidBodies

FORMAT, VERSION = "tsod_lqr_ros checkpoint", 4


def made_for(cycle: ControlCycle, command: list[str]) -> dict[str, Any]:
    """All that the stored data depends on. It does not depend on the offline data, Q or R."""
    learner = cycle.learner
    return {
        "state": ["none" if cycle.learner.layout.hidden[i] else name for i, name in enumerate(cycle.state.names)],
        "command": command,
        "period": cycle.timing.period,
        "method": cycle.learner.options.method,
        "delay_steps": cycle.learner.options.delay_steps,
        "operating_state": cycle.envelope.operating_state.tolist(),
        "operating_command": cycle.envelope.operating_command.tolist(),
        "dynamics": _dynamics_of(learner.arm.bodies) if isinstance(learner, ArmLearner) else {},
    }


def _dynamics_of(bodies: RigidBodies) -> dict[str, str]:
    return digests_of(bodies.chain) | {"driver_adds_gravity": str(bodies.gravity_added)}


def save_checkpoint(path: Path, snapshot: Snapshot, identity: dict[str, Any]) -> None:
    arrays = {f"{part}.{name}": value for part, values in snapshot.items() for name, value in values.items()}
    buffer = io.BytesIO()
    np.savez(buffer, header=json.dumps({"format": FORMAT, "version": VERSION, **identity}), **arrays)
    write_atomically(path, buffer.getvalue())


def _check_dynamics(stored: dict[str, str], present: dict[str, str]) -> None:
    if bool(stored) != bool(present):
        raise TsodError(f"it was made {'with' if stored else 'without'} dynamics, unlike this controller.")
    if other := [name for name, digest in stored.items() if present.get(name) != digest]:
        raise TsodError(f"it was made for other dynamics, which differ in {', '.join(other)}.")


def resume(path: Path, cycle: ControlCycle, identity: dict[str, Any]) -> None:
    try:
        arrays = load_npz(path)
        header = json.loads(str(arrays.pop("header", "{}")))
        check_version(header, FORMAT, VERSION)
        check_made_for(header, {key: value for key, value in identity.items() if key != "dynamics"})
        if "dynamics" in header:  # earlier releases do not say
            _check_dynamics(dict(header["dynamics"]), identity["dynamics"])
        snapshot: Snapshot = {}
        for key, value in arrays.items():
            part, _, name = key.partition(".")
            snapshot.setdefault(part, {})[name] = value
        if header["version"] == 1:
            snapshot = from_version_1(snapshot)
        if header["version"] <= 2 and cycle.learner.options.method != "paper":
            snapshot = from_version_2(snapshot, cycle.learner.n, cycle.learner.m, cycle.learner.options.delay_steps)
        cycle.restore(snapshot)
    except (ValueError, LookupError, TypeError, OSError, np.linalg.LinAlgError) as error:
        cause = str(error) if isinstance(error, TsodError) else f"it is damaged ({error!r})."
        raise TsodError(f"The checkpoint {path} is refused: {cause} Move it away, or give another path.") from None
