"""A saved prior: the offline fits as JSON, so that a robot can start without the bags."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import MAX_DELAY_STEPS, as_cost, as_matrix, as_vector, check_range
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.files import write_atomically
from tsod_lqr_ros.identification.align import Transitions
from tsod_lqr_ros.identification.request import Request
from tsod_lqr_ros.identification.stored import check_made_for, check_version
from tsod_lqr_ros.learning.offline import OfflineSource
from tsod_lqr_ros.text import read_text

FORMAT, VERSION = "tsod_lqr_ros prior", 1
_MOST_BYTES = 16 << 20


@dataclass
class Prior:
    sources: list[OfflineSource]
    delay_steps: int = 0
    warnings: list[str] = field(default_factory=list)
    twin: dict[str, Any] | None = None  # as `GuardedLqr.twin`, of the first source that needed one
    logs: list[Transitions] = field(default_factory=list)  # of an arm that moves widely; they are not saved


def is_prior(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(1 << 16).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return start.startswith(b"{") and any(mark in start for mark in (b'"tsod_lqr_ros', b'"sources"'))  # or else a log


def _made_for(request: Request) -> dict[str, Any]:
    return {"state": list(request.state), "command": list(request.command), "period": request.period}


def save_prior(path: Path, prior: Prior, request: Request) -> None:
    content = {
        "format": FORMAT,
        "version": VERSION,
        **_made_for(request),
        "operating_point": request.operating_point().tolist(),
        "delay_steps": prior.delay_steps,
        "sources": [
            {
                "transitions": source.transitions,
                "alpha": source.alpha,
                **{name: getattr(source, name).tolist() for name in ("theta", "precision", "noise_std", "offset")},
            }
            for source in prior.sources
        ],
        **({"twin": prior.twin} if prior.twin else {}),
    }
    write_atomically(path, json.dumps(content, indent=1).encode())


def load_prior(path: Path, request: Request) -> Prior:
    try:
        content = json.loads(read_text(path, _MOST_BYTES))
        check_version(content, FORMAT, VERSION)
        check_made_for(content, _made_for(request))
        size = len(request.names)
        moved = request.operating_point() - as_vector("operating_point", content["operating_point"], size)
        check_range("delay_steps", content["delay_steps"], 0, MAX_DELAY_STEPS)
        sources = [_source(entry, moved, len(request.state)) for entry in content["sources"]]
        if not sources:
            raise TsodError("it holds no sources.")
        twin = _twin(content["twin"], *sources[0].b.shape) if "twin" in content else None
        return Prior(sources, int(content["delay_steps"]), twin=twin)
    except TsodError as error:
        raise TsodError(f"The prior {path} is refused: {error}") from None
    except (ValueError, LookupError, TypeError, ArithmeticError, RecursionError) as error:
        raise TsodError(f"The prior {path} is damaged: {type(error).__name__}: {error}") from None


def _twin(entry: dict[str, Any], n: int, m: int) -> dict[str, Any]:
    shapes = {"A": (n, n), "B": (n, m), **dict.fromkeys(("lag", "delay", "dead_zone", "friction", "load"), (1, m))}
    for name, shape in shapes.items():
        for key in (name, f"{name}_std"):
            as_matrix(key, np.ravel(entry[key]), *shape)
    return entry


def _source(entry: dict[str, Any], moved: np.ndarray, n: int) -> OfflineSource:
    """The same linear model, seen from an operating point that has `moved`."""
    theta = as_matrix("theta", entry["theta"], len(moved), n)
    check_range("transitions", entry["transitions"], 1, 1e18)
    return OfflineSource(
        as_cost("precision", entry["precision"], len(moved)),
        theta,
        np.abs(as_vector("noise_std", entry["noise_std"], n)),
        as_vector("offset", entry["offset"], n) + moved @ theta - moved[:n],
        int(entry["transitions"]),
        float(entry["alpha"]),
    )
