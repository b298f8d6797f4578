"""Checks that priors and checkpoints share."""

import math
from typing import Any

from tsod_lqr_ros.errors import TsodError


def check_version(content: Any, name: str, version: int) -> None:
    if not isinstance(content, dict) or content.get("format") != name:
        raise TsodError(f"it is not a {name}.")
    if content.get("version") not in range(1, version + 1):
        raise TsodError(f"it has format version {content.get('version')}; this release reads up to version {version}.")


def check_made_for(content: dict[str, Any], wanted: dict[str, Any]) -> None:
    for key, value in wanted.items():
        stored = content[key]
        if key == "period" and not math.isclose(stored, value, rel_tol=0.005):
            raise TsodError(f"it was made for a rate of {1 / stored:g} Hz, but the rate is {1 / value:g} Hz.")
        if key != "period" and stored != value:
            raise TsodError(f"it was made for {key} {stored}, but {key} is {value}.")
