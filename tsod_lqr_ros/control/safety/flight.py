"""Flies a safe law, on the believed readings for as long as they come, and on its model after that."""

import math

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.safety.descent import Descent
from tsod_lqr_ros.control.safety.law import Handing, SafeLaw
from tsod_lqr_ros.control.safety.reckoning import MOST_STEPS, Reckoning
from tsod_lqr_ros.control.swings import Swings
from tsod_lqr_ros.learning.rotors.model import VELOCITY, rotation

_DEAD_AFTER = 0.5  # seconds for which a height and a climb rate that is not zero may both repeat
_SAGGED = 0.5  # of the holding command
_STEEPEST = 1.0  # rad of a multirotor's tilt that are allowed for
_BRAKED = 4.0  # m/s of its sideways speed that are answered, so that no reading tilts it far


def error_of(state: Array, law: SafeLaw, envelope: Envelope) -> Array:
    """A multirotor's speeds are taken in a level frame, or a fast one that leans would seem to climb."""
    if law.descent[0] >= 0:
        state = state.copy()
        state[VELOCITY] = rotation(state[3], state[4], 0.0).dot(state[VELOCITY])
    centre = law.state - envelope.operating_state
    return envelope.deviation(state, centre) - centre


def state_of(error: Array, law: SafeLaw) -> Array:
    """The inverse of `error_of`."""
    state = law.state + error
    if law.descent[0] >= 0:
        state[VELOCITY] = state[VELOCITY].dot(rotation(state[3], state[4], 0.0))
    return state


class SafeFlight:
    def __init__(self, handing: Handing, envelope: Envelope, period: float, time: float) -> None:
        """`handing` tells of the robot at `time`."""
        self._handing = handing
        self._law = law = handing.law
        self._envelope = envelope
        self._period = period
        self._time = time
        self._reckoning = Reckoning(law.model, error_of(handing.state, law, envelope))
        self._effort = handing.sent - law.command
        self._vertical: list[float] = []  # the last height and climb rate
        self._repeats_since = math.inf
        self._swings = Swings(envelope)
        self._descent = Descent() if law.descent[0] >= 0 else None

    @property
    def _landed(self) -> bool:
        return self._descent is not None and self._descent.landed

    def command(self, time: float, reading: Array | None, blind: bool) -> Array:
        """`reading` is the believed state, if a new one has come. It is `blind` if none can be expected."""
        if self._landed:
            return self._envelope.safe_command
        steps = round((time - self._time) / self._period)
        self._time = self._time + steps * self._period if 0 <= steps <= MOST_STEPS else time
        self._reckoning.advance(self._effort, steps)
        if reading is not None:
            self._see(reading)
            self._watch_odometry(reading, time)
        blind = blind or time - self._repeats_since > _DEAD_AFTER
        error = self._reckoning.estimate
        if self._repeats_since < time - _DEAD_AFTER:
            error[VELOCITY] = 0
        base = self._law.command * self._thrust(error, steps, blind)
        envelope = self._envelope
        command = np.clip(envelope.scaled(base, self._law.gain.dot(error)), envelope.command_min, envelope.command_max)
        self._effort = command - base
        if self._swings.completed_by(command):  # even this gain is too high for the robot
            self._law = self._law._replace(gain=self._law.gain / 2)
        return envelope.rounded(command)

    def _see(self, reading: Array) -> None:
        """A robot that turns out to be somewhere else is held there, and not thrown back."""
        law, reckoning = self._law, self._reckoning
        before = reckoning.estimate
        reckoning.see(error_of(reading, law, self._envelope))
        leap = reckoning.estimate - before
        leap *= law.anywhere * (np.abs(leap) > self._handing.slack)
        reckoning.shift(-leap)
        self._law = law._replace(state=law.state + leap)
        if leap.any() and self._descent is not None:
            self._descent.lose_sight()

    def _watch_odometry(self, reading: Array, time: float) -> None:
        """Odometry that has frozen in a hover must not pass for the ground."""
        if self._descent is not None:
            last, self._vertical = self._vertical, reading[self._law.descent.astype(int)].tolist()
            repeats = self._vertical == last and last[1] != 0
            self._repeats_since = min(self._repeats_since, time) if repeats else math.inf

    def _thrust(self, error: Array, steps: int, blind: bool) -> float:
        """The share of the law's command that is needed. Corrects the speeds in `error`."""
        if (descent := self._descent) is None:
            return 1.0
        height, climb = map(int, self._law.descent)
        if blind:
            descent.lose_sight()
        elif steps > 0:
            descent.see(error[height], error[climb] + self._law.state[climb], min(steps, MOST_STEPS) * self._period)
        error[climb] += descent.unreported
        error[6:climb] /= max(math.hypot(*error[6:climb]) / _BRAKED, 1.0)
        return descent.thrust / max(math.cos(error[3]) * math.cos(error[4]), math.cos(_STEEPEST))

    @property
    def onward(self) -> Handing:
        """For whoever takes over now."""
        law = self._law
        if self._landed:
            law = law._replace(command=self._envelope.safe_command, gain=0 * law.gain, descent=np.full(2, -1.0))
        elif self._descent is not None:
            law = law._replace(command=law.command * self._descent.trim)
        return self._handing._replace(
            law=law, state=state_of(self._reckoning.estimate, law), sent=law.command + self._effort
        )

    @property
    def parting(self) -> Array:
        """What may be left on for good: it answers only the weight that the robot has sagged under."""
        law, envelope = self._law, self._envelope
        if self._landed:
            return envelope.safe_command
        if self._descent is not None:
            command = law.command * self._descent.blind_thrust
        else:
            most = _SAGGED * np.abs(law.command)
            command = law.command + np.clip(law.gain.dot(law.anywhere * self._reckoning.estimate), -most, most)
        return envelope.rounded(np.clip(command, envelope.command_min, envelope.command_max))
