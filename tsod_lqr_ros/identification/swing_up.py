"""A robot's rigid bodies and its first plan for swinging up, as JSON."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Indices, as_array, check_range
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.identification.dynamics import MOST_BYTES, chain_from, dynamics_content, refusals
from tsod_lqr_ros.identification.stored import check_version
from tsod_lqr_ros.learning.bodies.chain import Chain
from tsod_lqr_ros.learning.swing.plan import HELD, Plan
from tsod_lqr_ros.text import read_text

FORMAT, VERSION = "tsod_lqr_ros swing-up", 1
MOST_JOINTS, _MOST_POINTS, _MOST_SECONDS = 6, 200, 120.0
_LIMITS = {"low": -np.inf, "high": np.inf, "speed": np.inf}  # and what null means


class Swing(NamedTuple):
    """The plan starts where the robot hangs, and ends at the chain's pose."""

    chain: Chain
    joints: list[str]
    driven: Indices  # the joint of each command
    low: Array  # this and the next two are for each joint, as the description has them
    high: Array
    speed: Array
    plan: Plan


def swing_text(swing: Swing) -> str:
    content = {
        "format": FORMAT,
        "version": VERSION,
        "driven": [swing.joints[joint] for joint in swing.driven],
        **{
            name: [value if np.isfinite(value) else None for value in getattr(swing, name).tolist()] for name in _LIMITS
        },
        "seconds": round(swing.plan.seconds, 6),
        "points": swing.plan.points.round(6).tolist(),
        "dynamics": dynamics_content(swing.chain, swing.joints),
    }
    return "{\n" + ",\n".join(f' "{name}": {json.dumps(value)}' for name, value in content.items()) + "\n}\n"


def load_swing(path: Path) -> Swing:
    with refusals(f"The swing-up {path}"):
        content = json.loads(read_text(path, MOST_BYTES))
        check_version(content, FORMAT, VERSION)
        chain, joints = chain_from(content["dynamics"])
        check_range("The number of joints", len(joints), 2, MOST_JOINTS)
        driven = content["driven"]
        if not set() < set(driven) < set(joints) or len(set(driven)) < len(driven):
            raise TsodError(f"driven must name some of {', '.join(joints)}, each once, but not all.")
        low, high, speed = (
            as_array(name, [none if value is None else value for value in content[name]], infinite=True).reshape(
                len(joints)
            )
            for name, none in _LIMITS.items()
        )
        check_range("speed", min(speed.min(), 1.0), 1e-6, 1.0)
        points = as_array("points", content["points"]).reshape(len(content["points"]), len(joints))
        check_range("The number of points", len(points), 3 * HELD, _MOST_POINTS)
        check_range("seconds", content["seconds"], 0.01, _MOST_SECONDS)
        plan = Plan(float(content["seconds"]), points)
    return Swing(chain, joints, np.array([joints.index(name) for name in driven]), low, high, speed, plan)
