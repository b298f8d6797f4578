"""What to read from a recording."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask, as_vector, check_dimensions, check_range
from tsod_lqr_ros.errors import TsodError, choices
from tsod_lqr_ros.recordings.expressions import is_none


@dataclass(frozen=True)
class Request:
    state: Sequence[str]
    command: Sequence[str]
    period: float | None = None  # the recording's own, if None
    command_timeout: float = 0.0
    angles: Sequence[str] = ()
    operating_state: Sequence[float] = ()
    operating_command: Sequence[float] = ()
    msg_paths: Sequence[str] = ()
    time: str = ""  # the signal that holds it; found if empty
    time_unit: str = ""
    fallen: Sequence[float] = ()  # for each state, how far from the operating point the robot is down

    def __post_init__(self) -> None:
        check_dimensions(len(self.state), len(self.command))
        if self.period is not None:
            check_range("The period", self.period, 1e-5, 1e3)
        check_range("The command time-out", self.command_timeout, 0, 1e6)
        if twice := {name for name in self.names if self.names.count(name) > 1 and not is_none(name)}:
            raise TsodError(f"{', '.join(sorted(twice))} is given twice among the states and commands.")
        for angle in self.angles:
            if angle not in self.state:
                raise TsodError(f"The angle '{angle}' is not a state. {choices(angle, self.state)}")
        self.operating_point()

    @property
    def names(self) -> list[str]:
        return [*self.state, *self.command]

    @property
    def hidden(self) -> Mask:
        """The states that nothing measures."""
        return np.array([is_none(name) for name in self.state])

    def operating_point(self) -> Array:
        """[x; u]"""
        return np.concatenate(
            (
                as_vector("operating_state", list(self.operating_state) or 0.0, len(self.state)),
                as_vector("operating_command", list(self.operating_command) or 0.0, len(self.command)),
            )
        )
