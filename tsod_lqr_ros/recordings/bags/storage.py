"""What all bag storage formats have in common."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


@dataclass(eq=False)
class Channel:
    topic: str
    msgtype: str
    definition: str = ""
    definition_format: str = ""  # "ros2msg", "ros2idl", "ros1msg", or none
    encoding: str = "cdr"


# The channel, the receive time in nanoseconds, and the serialised message.
RawMessage = tuple[Channel, int, bytes]
Wanted = Callable[[Channel], bool]


@dataclass
class StorageFile:
    """One file of a bag. Its fields are complete once `messages` has been run to its end."""

    path: Path
    channels: list[Channel] = field(default_factory=list)
    declared: dict[str, int] = field(default_factory=dict)  # messages per topic, where it says
    damage: str = ""

    def messages(self, wanted: Wanted) -> Iterator[RawMessage]:
        """The wanted channels' messages, in the order written, up to any damage."""
        raise NotImplementedError
