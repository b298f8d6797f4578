"""The closed loop in simulation, which `check`, the studies, the benchmark and the tests all run."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.stepper import Advance, Stepper
from tsod_lqr_ros.control.timing import Moment
from tsod_lqr_ros.plants.flaws import Hardware


class ClosedLoop:
    """A control cycle and a simulated robot, with a zero-order hold between them.

        u[k] = cycle(y[k]), or u[k − 1] if the cycle sends nothing        y: (n,), u: (m,)
        x[k + 1] = hardware(x[k], u[k − d] + load) + push                 x: (n,)

    Args:
        stepper: The cycle on its clock, as `GuardedLqr` runs it.
        hardware: The robot, with its sensors and drives.
        rng: Draws the process noise.
        command: What the drives hold at the start. With None, a hand holds the robot until its first command.
        in_transit: The d commands that are on their way at the start.
    """

    def __init__(
        self,
        stepper: Stepper,
        hardware: Hardware,
        rng: np.random.Generator,
        command: Array | None = None,
        in_transit: Sequence[Array] = (),
    ) -> None:
        self.cycle = stepper.cycle
        self.hardware = hardware
        self.rng = rng
        self.command = command
        self.queue = deque(in_transit)
        self._stepper = stepper

    @property
    def now(self) -> Moment:
        return self._stepper.now

    def step(self, push: Array | float = 0.0) -> None:
        """One period in which the controller reads the robot's own sensors."""
        self.control(self.hardware.measured)
        self.coast(push=push)

    def control(self, reading: Array | None, advance: Advance | None = None) -> Array | None:
        """The controller's half of a period, in which no time passes. Returns what it sent, if anything.

        Args:
            reading: y, or None in a dropout.
            advance: Stands in for `ControlCycle.advance`, as braking does.
        """
        sent = self._stepper.tick(reading, self.now, advance)
        if sent is not None:
            self.command = sent
        return sent

    def coast(self, load: Array | float = 0.0, push: Array | float = 0.0) -> Array | None:
        """The robot's half of a period. Returns u[k − d], or None while a hand holds the robot."""
        self._stepper.steps += 1
        if self.command is None:
            return None
        self.queue.append(self.command)
        arrived = self.queue.popleft()
        self.hardware.advance(arrived + load, self.rng, push=push)
        return arrived
