"""Where the controller's loop reads the time, and where it waits."""

import time
from collections.abc import Callable


class Clock:
    """The machine's clocks. A subclass that passes time in `wait` runs the loop faster than real time.

    A hand-over and the trajectory action wait for other processes, so they always use the machine's.
    """

    real_time = True  # if not, the loop may wait for a fit

    def steady(self) -> float:
        """Seconds that never go back."""
        return time.monotonic()

    def wall_nanoseconds(self) -> int:
        return time.time_ns()

    def wait(self, seconds: float, block: Callable[[float], None]) -> None:
        """Lets up to `seconds` pass. `block` does that in real time, and returns early if a message comes."""
        block(seconds)


MACHINE_CLOCK = Clock()
