"""A robot's rigid bodies as JSON, so that it can move through its whole range without MuJoCo."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import as_array, check_range
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.identification.stored import check_version
from tsod_lqr_ros.learning.bodies.chain import Chain
from tsod_lqr_ros.learning.bodies.model import RigidBodies
from tsod_lqr_ros.text import read_text

FORMAT, VERSION = "tsod_lqr_ros dynamics", 1
MOST_BYTES = 4 << 20


def dynamics_content(chain: Chain, joints: list[str]) -> dict[str, Any]:
    content = {entry.name: np.asarray(getattr(chain, entry.name)).tolist() for entry in fields(chain)}
    return {"format": FORMAT, "version": VERSION, "joints": joints, **content}


def dynamics_text(chain: Chain, joints: list[str]) -> str:
    return json.dumps(dynamics_content(chain, joints), indent=1)


def digests_of(chain: Chain) -> dict[str, str]:
    """One for each entry that describes the robot. The bandwidth is the feedback's, and the last digits are noise."""
    digests = {}
    left_out = ["bandwidth", "hand", "hand_joint", "friction", "effort_limit"] + ["weightless"] * (
        not np.any(chain.weightless)
    )
    for name in (entry.name for entry in fields(chain) if entry.name not in left_out):
        numbers = np.ravel(getattr(chain, name)).round(9) + 0.0
        digests[name] = hashlib.sha256(" ".join(f"{number:.6g}" for number in numbers).encode()).hexdigest()[:12]
    return digests


@contextmanager
def refusals(what: str) -> Iterator[None]:
    """Turns whatever a bad file raises into one error."""
    try:
        yield
    except TsodError as error:
        raise TsodError(f"{what} is refused: {error}") from None
    except (ValueError, LookupError, TypeError, RecursionError, np.linalg.LinAlgError) as error:
        raise TsodError(f"{what} is damaged: {type(error).__name__}: {error}") from None


def load_dynamics(path: Path) -> tuple[Chain, list[str]]:
    """The chain, and the names of its coordinates."""
    with refusals(f"The dynamics {path}"):
        return chain_from(json.loads(read_text(path, MOST_BYTES)))


def chain_from(content: Any) -> tuple[Chain, list[str]]:
    check_version(content, FORMAT, VERSION)
    names = list(map(str, content["joints"]))
    parents, carriers = (list(map(int, content[key])) for key in ("parents", "carriers"))
    n, j, b = len(names), len(parents), len(carriers)
    if (
        any(not -1 <= parent < joint for joint, parent in enumerate(parents))
        or not 0 <= min(carriers) <= max(carriers) < j
    ):
        raise TsodError("its joints do not form a tree.")
    shapes: dict[str, tuple[int, ...]] = {
        "slides": (j,),
        "axes": (j, 3),
        "anchors": (j, 3),
        "spread": (j, n),
        "rest": (j,),
        "masses": (b,),
    }
    shapes |= {"centres": (b, 3), "inertias": (b, 3, 3), "gravity": (3,), "spring_force": (n,), "pose": (n,)}
    shapes |= dict.fromkeys(("armature", "damping", "springs"), (n, n))
    arrays = {name: as_array(name, content[name]).reshape(shape) for name, shape in shapes.items()}
    check_range("bandwidth", content["bandwidth"], 1e-3, 1e4)
    # A file that names no hand gets one at its last joint, with the world's axes.
    hand_joint = int(content.get("hand_joint", carriers[-1]))
    check_range("hand_joint", hand_joint, 0, j - 1)
    check_range("masses", arrays["masses"].min(), 1e-300, np.inf)
    hand = content.get("hand", np.column_stack((np.eye(3), arrays["anchors"][hand_joint])))
    arrays["hand"] = as_array("hand", hand).reshape(3, 4)
    arrays["weightless"] = np.zeros(b) + as_array("weightless", content.get("weightless", 0.0))
    for name in ("friction", "effort_limit"):
        arrays[name] = np.zeros(n) + as_array(name, content.get(name, 0.0))
    bandwidth = float(content["bandwidth"])
    chain = Chain(parents=parents, carriers=carriers, bandwidth=bandwidth, hand_joint=hand_joint, **arrays)
    bodies = RigidBodies(chain)
    np.linalg.cholesky(bodies.inertia(chain.pose, bodies.described))
    return chain, names
