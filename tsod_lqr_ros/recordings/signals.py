"""A plain signal names one number in a message, as TOPIC:FIELD. `expressions` combines them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tsod_lqr_ros.errors import TsodError

_STEP = re.compile(r"\s*([A-Za-z]\w*)\s*(?:\[([^\]]+)\])?\s*(?:\.(?=.)|$)")


class Step(NamedTuple):
    field: str
    key: int | str | None  # an index, or a joint's or frame's name


@dataclass(frozen=True)
class Signal:
    text: str
    topic: str
    path: tuple[Step, ...]

    @classmethod
    def parse(cls, text: str) -> "Signal":
        topic, _, rest = text.strip().partition(":")
        steps, position = [], 0
        while match := _STEP.match(rest, position):
            steps.append(Step(match[1], _key(match[2])))
            position = match.end()
        if not topic.strip() or not steps or position != len(rest):
            raise TsodError(
                f"'{text}' is not a signal. Write TOPIC:FIELD, as in /odom:twist.twist.linear.x, "
                "/cmd:data[0] or /joint_states:position[elbow]."
            )
        return cls(text.strip(), topic.strip(), tuple(steps))

    @property
    def channel(self) -> str:
        """Signals of one channel come in the same messages. On /tf, each frame is a channel."""
        field, key = self.path[0]
        return f"{self.topic} ({key})" if field == "transforms" and isinstance(key, str) else self.topic


def _key(text: str | None) -> int | str | None:
    if text is None:
        return None
    text = text.strip()
    return int(text) if text.isdecimal() else text.strip("'\"")


def by_channel(signals: Sequence[Signal]) -> dict[str, list[int]]:
    """Each channel's places in `signals`, in order of first appearance."""
    places: dict[str, list[int]] = {}
    for place, signal in enumerate(signals):
        places.setdefault(signal.channel, []).append(place)
    return places
