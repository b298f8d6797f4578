"""Which of a log's signals are each joint's position and effort."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.plants.models.description import GRIPPER
from tsod_lqr_ros.recordings.bags.collector import DECODING_ERRORS
from tsod_lqr_ros.recordings.bags.definitions import Definitions
from tsod_lqr_ros.recordings.bags.reader import Bag, unpack_message
from tsod_lqr_ros.recordings.expressions import is_none
from tsod_lqr_ros.recordings.fields import list_signals
from tsod_lqr_ros.recordings.formats import open_recording
from tsod_lqr_ros.recordings.formats.bag import BagFormat
from tsod_lqr_ros.recordings.formats.base import Format
from tsod_lqr_ros.recordings.formats.table import Table

_FIRST_MESSAGES = 200
_WORDS = {
    "position": {"q", "pos", "position", "positions", "angle", "angles", "theta"},
    "effort": {"tau", "effort", "efforts", "eff", "torque", "torques", "force", "u"},
}
_PLAIN = {
    "joint",
    "joints",
    "states",
    "state",
    "j",
    "actual",
    "measured",
    "meas",
    "rad",
    "deg",
    "n",
    "m",
    "nm",
    "field",
}


class Signals(NamedTuple):
    """Each has an entry for each joint, in the description's order. A passive joint's effort is `none`."""

    joints: list[str]
    positions: list[str]
    efforts: list[str]


def _offered(log: Format) -> list[str]:
    if isinstance(log, Table):  # whose rows need not be counted
        return log.names
    return [signal for topic in log.contents()[0] for signal in topic.signals]


def _joint_in(signal: str, joints: Sequence[str]) -> str | None:
    named = (joint for joint in joints if re.search(rf"(?<![^\W_]){re.escape(joint)}(?![^\W_])", signal))
    return max(named, key=len, default=None)


def _found(kind: str, offered: Sequence[str], joints: Sequence[str]) -> list[str]:
    """Signals that have a usual word for this kind, and beside it only a joint's name or a number."""
    families: dict[tuple[str, ...], list[str]] = {}
    for signal in offered:
        topic, _, field = signal.rpartition(":")
        joint = _joint_in(field, joints)
        words = re.findall(r"[^\W\d_]+", (field.replace(joint, " ") if joint else field).casefold())
        if joint in _WORDS[kind] and not words:
            words = [joint]
        if set(words) & _WORDS[kind] and set(words) <= _WORDS[kind] | _PLAIN:
            families.setdefault((topic, *words), []).append(signal)
    if len(families) > 1:
        examples = " or ".join(family[0] for family in families.values())
        raise TsodError(f"The {kind}s may be the signals like {examples}. Name them with --{kind}.")
    family = next(iter(families.values()), [])
    named = [signal for signal in family if _joint_in(signal, joints)]
    return named or sorted(family, key=lambda signal: [int(number) for number in re.findall(r"\d{1,9}", signal)])


def _by_joint(signals: Sequence[str], joints: Sequence[str], orders: Sequence[Sequence[str]]) -> dict[str, str] | None:
    """By the joints that they name, or else in the first of the `orders` that has as many."""
    given = [signal for signal in signals if not is_none(signal)]
    named = [_joint_in(signal, joints) or "" for signal in given]
    if all(named) and len(set(named)) == len(named):
        return dict(zip(named, given, strict=True))
    return next((dict(zip(order, signals, strict=True)) for order in orders if len(order) == len(signals)), None)


def _published_together(log: Format, position_of: dict[str, str], fingers: Sequence[str]) -> dict[str, str]:
    """Without the `fingers` that a driver of their own publishes on the arm's topic."""
    arm = {signal for name, signal in position_of.items() if name not in fingers}
    if not isinstance(log, BagFormat) or not arm:
        return position_of
    topic, definitions = min(arm).partition(":")[0], Definitions(log.msg_paths)
    messages = []
    for channel, _, data in islice(Bag(log.path).messages(lambda each: each.topic == topic), _FIRST_MESSAGES):
        with suppress(*DECODING_ERRORS):
            messages.append(set(list_signals(topic, definitions.codec(channel).decode(unpack_message(data)))))
    fullest = max(messages, key=lambda held: (len(held & arm), len(held)), default=arm)
    if apart := [name for name, signal in position_of.items() if signal in arm - fullest]:
        raise TsodError(
            f"{', '.join(apart)} and the other joints come in separate messages on {topic}. "
            "Record a topic that has them all in one message, or name those to fit with --position."
        )
    return {name: signal for name, signal in position_of.items() if signal in fullest}


def signals_of(
    logs: Sequence[Path],
    msg_paths: Sequence[str],
    joints: Sequence[str],
    driven: Sequence[str],
    positions: Sequence[str],
    efforts: Sequence[str],
    fingers: Sequence[str] = (),
) -> Signals:
    """Those not given are found by their names. `driven` is empty if the description drives no joint."""
    offered: list[str] = []
    for log in logs:  # the positions and the efforts may be in tables of their own
        if (positions or _found("position", offered, joints)) and (efforts or _found("effort", offered, joints)):
            break
        offered = list(dict.fromkeys([*offered, *_offered(open_recording(log, msg_paths))]))
    listing = f"`tsod-lqr topics {logs[0]}` lists the signals."
    named = bool(positions)
    positions = positions or _found("position", offered, joints)
    position_of = _by_joint(positions, joints, [joints, [name for name in joints if not GRIPPER.search(name)]])
    if not position_of or any(map(is_none, positions)):
        raise TsodError(
            f"{len(positions)} positions were found. --position needs one for each of {', '.join(joints)}. {listing}"
        )
    kept = position_of if named else _published_together(open_recording(logs[0], msg_paths), position_of, fingers)
    moving = [name for name in joints if name in kept]
    efforts = efforts or _found("effort", offered, joints)
    if not efforts and driven:
        raise TsodError(f"Name the efforts with --effort, or give --effort none if no joint was driven. {listing}")
    effort_of = _by_joint(efforts, joints, [list(position_of), joints, [name for name in moving if name in driven]])
    if effort_of is None:
        raise TsodError(
            f"{len(efforts)} efforts were found, and --effort needs one for each of {', '.join(moving)}, "
            "with none for a passive joint."
        )
    return Signals(moving, [position_of[name] for name in moving], [effort_of.get(name, "none") for name in moving])
