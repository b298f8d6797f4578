"""What the cycle needs from a kind of robot: its geometry, its reference and its safe law. It learns nothing."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.motion.reference import Reference
from tsod_lqr_ros.control.safety.law import SafeLaw
from tsod_lqr_ros.control.status import Mode, Status
from tsod_lqr_ros.learning.learner import AnyPolicy, Drive, Learner


class Reading(NamedTuple):
    """The state that is believed at a tick."""

    values: Array
    fresh: bool  # or else it is that of the tick before
    time: float  # on the sensor's clock
    age: float | None  # seconds before the moment that the reference is for, if the clock is fine enough to tell


class Kind:
    """This one is any robot that stays near one operating point, where the learner's linear model holds.

    Without a `reference`, the learner is aimed at each set point at once.
    """

    failure = ""  # why it has given up, which trips the controller

    def __init__(self, learner: Learner, envelope: Envelope, period: float, reference: Reference | None = None) -> None:
        self.learner, self.envelope, self.reference = learner, envelope, reference
        ends = np.zeros(learner.m), envelope.command_min, envelope.command_max
        zero, low, high = (end - envelope.operating_command for end in ends)
        learner.set_drive(Drive(zero, low, high, period))

    @property
    def starts_in_place(self) -> bool:
        return self.reference is not None and bool(self.reference.stays.any())

    @property
    def blocked(self) -> int | None:
        """The position of a joint that has given up against an obstacle, and has not moved since."""
        return None

    @property
    def pressing(self) -> int | None:
        """The position of a joint that its reference has left behind."""
        return None

    @property
    def waits_for(self) -> int | None:
        """The position of a joint that something holds back, and that may go on by itself."""
        return None

    @property
    def tempo(self) -> float:
        """The rate at which a goal's time runs. It is less for a robot that is slowed from outside."""
        return 1.0 if self.reference is None else self.reference.scaling

    @property
    def slowing_time(self) -> float:
        """Seconds that its safe law needs beyond the usual, before a constant command may be left on."""
        return 0.0

    @property
    def aim(self) -> Array:
        """Where the robot should be now, relative to the operating point."""
        aim = self.learner.reference if self.reference is None else self.reference.now
        return np.zeros(self.learner.n) if aim is None else aim

    def status(self, usual: Status, names: Sequence[str]) -> Status:
        """After a tick. `usual` is what the cycle would say, and `names` are the states'."""
        if usual.mode is Mode.CONTROLLING and (joint := self.blocked) is not None:
            return usual._replace(cause=f"{names[joint]} is blocked, so its goal was given up")
        if usual.mode is Mode.CONTROLLING and (joint := self.waits_for) is not None:
            return usual._replace(cause=f"{names[joint]} is held back, so the reference waits")
        return usual

    def start_over(self) -> None:
        """On activation and on `~/reset`."""

    def begin(self, measured: Array, time: float) -> None:
        """Control starts, or starts again."""
        if (reference := self.reference) is not None and self.starts_in_place:
            present = reference.stays.copy()
            present[reference.pace.velocities] = present[reference.pace.positions]
            reference.start_at(np.where(present, self.envelope.deviation(measured, reference.now), reference.now), time)
            self.learner.set_reference(reference.now)

    def shift(self, jump: Array, time: float) -> None:
        """The readings of some positions have jumped, although the robot has not."""
        if (reference := self.reference) is not None:
            reference.start_at(reference.now + jump, time)
            self.learner.set_reference(reference.now)

    def bounded(self, values: Array) -> Array:
        """The state as `state_min` and `state_max` judge it. A kind may count some of them from its plan."""
        return values

    def safe_law(self, seen: Array) -> SafeLaw | None:
        """What a fault should bring now to a robot that was last `seen` so, if a constant will not do."""
        return None

    def lead_at_rest(self, seen: Array) -> Array:
        """What a position servo's command must exceed its joint by, for it to stay where it was last `seen`."""
        return np.zeros(self.learner.m)

    def clear(self) -> None:
        if self.reference is not None:
            self.reference.clear()
        self.learner.set_reference(None)

    def state(self, reading: Reading) -> Array:
        """As the learner sees it."""
        return self.envelope.deviation(reading.values, self.learner.reference)

    def command(self, fallback: AnyPolicy | None) -> Array:
        return self.learner.command(fallback) + self.envelope.operating_command

    def effort(self, sent: Array) -> Array:
        """A command as the learner sees it."""
        return sent - self.envelope.operating_command

    def commanded(self, sent: Array, obeyed: bool) -> None:
        """A tick has sent this."""

    def note_efforts(self, efforts: Array) -> None:
        """Those that the driver has just measured, one for each command. NaN is no reading."""

    def expects_motion(self) -> bool:
        return self.learner.expects_motion()

    def prepare(self, time: float, sent: Array) -> bool:
        """For the tick at `time`. True if the learner's reference has changed."""
        reference = self.reference
        if reference is None or not reference.advance(time, self.learner.state):
            return False
        change = reference.following - reference.now
        self.learner.set_reference(reference.now, change if np.count_nonzero(change) else None)
        return True

    def halt(self, robot: Array, moved: Mask, time: float) -> None:
        """A move is given up."""
        assert self.reference is not None
        self.reference.halt(robot, moved, time)

    def carry(self, present: Array, command: Array) -> Array | None:
        """It takes over with `command` from a controller that sends `present`.

        Returns the part of their difference that it does not add from now on, or None if `present` is implausible.
        """
        return present - command

    def look_on(self, reading: Reading, state: Array, command: Array | None) -> None:
        """In shadow mode, at each tick. `command` has acted since the last, if it is known."""
