"""What the fields of a signal say that it is. The names of topics, joints and frames say nothing about that."""

import re
from collections.abc import Sequence
from contextlib import suppress

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.recordings.expressions import Term, parse
from tsod_lqr_ros.recordings.signals import Signal, Step

_PLACES = {"position", "positions", "pose", "orientation", "translation", "angle", "angles"}
_TWISTS = {"twist", "linear", "angular"}
_SPEEDS = _TWISTS | {"velocity", "velocities", "vel", "speed", "speeds", "rate", "rpm", "omega", "v", "w", "vx", "vy"}
_PARTS = {"x", "y", "z", "roll", "pitch", "yaw", "theta", "rad", "deg"}  # of a quantity, and its units


def is_place(text: str) -> bool:
    """Whether it is surely a position or an angle."""
    terms = _terms(text)
    return bool(terms) and all(not term.rate and _quantity(term) in _PLACES for term in terms)


def is_speed(text: str) -> bool:
    return any(term.rate or _quantity(term) in _SPEEDS for term in _terms(text))


def is_twist(text: str) -> bool:
    return any(_quantity(term) in _TWISTS for term in _terms(text))


def joint_of(text: str) -> str:
    """The joint whose position it is, but for an offset. Empty for any other signal."""
    with suppress(TsodError, ValueError):
        (total,) = parse(text)
        ((term, weight),) = total.weights.items()
        (step,) = Signal.parse(term.name).path
        if weight == 1 and not term.rate and step.field in ("position", "positions") and step.key is not None:
            return str(step.key)
    return ""


def joints_in(text: str) -> set[str]:
    """The names in its brackets."""
    return {step.key for term in _terms(text) for step in _path(term) if isinstance(step.key, str)}


def _terms(text: str) -> list[Term]:
    with suppress(TsodError):  # a table's column may have any name
        return [term for part in parse(text) for term in part.weights]
    return []


def _path(term: Term) -> tuple[Step, ...]:
    """A table's column is read as a field."""
    with suppress(TsodError):
        return Signal.parse(term.name if ":" in term.name else f"table:{term.name}").path
    return ()


def _quantity(term: Term) -> str:
    """The last word that names one: `linear` in pose_estimate.twist.linear.x, and `rate` in angle_rate."""
    words = [word.lower() for step in _path(term) for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", step.field)]
    return next((word for word in reversed(words) if word not in _PARTS), "")


def out_of_order(signals: Sequence[str], joints: Sequence[str], is_state: bool) -> str:
    """A signal that names another of the joints than is due, or nothing. A state has positions, then velocities."""
    for place, text in enumerate(signals):
        named, due = joints_in(text) & set(joints), joints[place % len(joints)]
        is_other_kind = is_speed if place < len(joints) else is_place
        if named and (due not in named or (is_state and is_other_kind(text))):
            return text
    return ""
