"""What another controller commands: from the command's own topics, or else from `observed_command`."""

import math
from functools import partial
from typing import Any

from tsod_lqr_ros.control.shadow import RECENT, ObservedCommands
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.nodes.shared.messages import Topic
from tsod_lqr_ros.nodes.shared.readers import TopicReader, readers_of
from tsod_lqr_ros.recordings.fields import ForeignMessageError

_CONTROLLER_STATE = "/JointTrajectoryControllerState"


class Overhearing:
    def __init__(self, observed: ObservedCommands, commands: list[Topic], sensed: list[Topic], period: float) -> None:
        self._observed, self._commands, self._sensed, self._period = observed, commands, sensed, period
        self._commanded, self._unreadable = -math.inf, ""
        self._sensed_at: dict[str, float] = {}
        self._alive: set[str] = set()  # many drivers fill a field that they do not measure with zeros
        self._no_reading = "there is no observed_command to read"
        if sensed:
            self._no_reading = f"nothing comes on {sensed[0].name}, which observed_command names"

    def listeners(self) -> list[tuple[str, Topic, Any]]:
        """For each topic: a key, the topic, and what takes a message and the time of its arrival."""
        kinds = ("command", self._commands, self._on_command), ("observed", self._sensed, self._on_reading)
        return [
            (f"{kind} {reader.topic.channel}", reader.topic, partial(handler, reader))
            for kind, topics, handler in kinds
            if topics
            for reader in readers_of(topics, self._period, math.nan)
        ]

    def _on_command(self, reader: TopicReader, message: Any, arrival: float) -> None:
        places, self._commanded = reader.topic.places, arrival
        try:
            values, self._unreadable = reader.read(message, arrival)[0], ""
        except TsodError as error:
            values, self._unreadable = None, str(error).rstrip(".")
        self._observed.receive(places, values or [math.nan] * len(places), arrival)

    def _on_reading(self, reader: TopicReader, message: Any, arrival: float) -> None:
        channel, places = reader.topic.channel, reader.topic.places
        try:
            values = reader.read(message, arrival)[0] or [math.nan] * len(places)
            problem = "" if all(map(math.isfinite, values)) else "it is not a number"
        except TsodError as error:
            if isinstance(error, ForeignMessageError) and channel in self._alive:
                return
            values, problem = [math.nan] * len(places), str(error).rstrip(".")
        is_command = reader.topic.type_name.endswith(_CONTROLLER_STATE)  # or else a driver has measured it
        if not problem and (is_command or any(values)):
            self._alive.add(channel)
        if problem or channel not in self._alive:
            self._no_reading = f"observed_command is of no use: {problem or 'it is always zero'}"
        # A reading tells of the time since the one before, where a command holds until the next.
        last, self._sensed_at[channel] = self._sensed_at.get(channel, -math.inf), arrival
        if channel in self._alive and abs(arrival - self._commanded) > RECENT:
            looks_back = not is_command and 0 <= arrival - last < RECENT
            self._observed.receive(places, values, last if looks_back else arrival)

    def unheard(self) -> str:
        """A topic of `observed_command` on which nothing has come, if any."""
        return next((topic.name for topic in self._sensed if topic.channel not in self._sensed_at), "")

    def why_unknown(self) -> str:
        names = " and ".join(dict.fromkeys(topic.name for topic in self._commands))
        if self._commanded == -math.inf:
            return f"nobody publishes {names}, and {self._no_reading}"
        return self._unreadable or f"the commands on {names} are missing, not numbers or implausibly large"
