"""Where the robot works, and what it may be told: operating point, bounds and limits."""

from collections.abc import Mapping, Sequence
from operator import gt, lt

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.arrays import Array, Mask, as_vector, wrap_angle
from tsod_lqr_ros.errors import TsodError


class Envelope:
    """Every argument is in the robot's own units, not relative to the operating point."""

    def __init__(
        self,
        n: int,
        m: int,
        *,
        operating_state: ArrayLike = 0.0,
        operating_command: ArrayLike = 0.0,
        state_min: ArrayLike = -np.inf,
        state_max: ArrayLike = np.inf,
        command_min: ArrayLike = -np.inf,
        command_max: ArrayLike = np.inf,
        command_rate_max: ArrayLike = np.inf,
        safe_command: ArrayLike = 0.0,
        breakaway: ArrayLike = 0.0,
        angles: Mask | None = None,
        holds: Mapping[int, int] | None = None,
        resume_after: float = 0.0,
    ) -> None:
        """`holds` maps a command to the state whose measured value is its safe command.

        A robot that has left its bounds is controlled again once it is held still for `resume_after` seconds, unless 0.
        """
        self.resume_after = resume_after
        self.holds = dict(holds or {})
        self.operating_state = as_vector("operating_state", operating_state, n)
        self.operating_command = as_vector("operating_command", operating_command, m)
        self.safe_command = as_vector("safe_command", safe_command, m)
        self.breakaway = as_vector("breakaway", breakaway, m)
        self.state_min = as_vector("state_min", state_min, n, infinite=True)
        self.state_max = as_vector("state_max", state_max, n, infinite=True)
        self.command_min = as_vector("command_min", command_min, m, infinite=True)
        self.command_max = as_vector("command_max", command_max, m, infinite=True)
        self.command_rate_max = as_vector("command_rate_max", command_rate_max, m, infinite=True)
        # A wrapped angle would never reach a bound beyond ±π, so its turns are counted instead.
        reach = np.abs([self.state_min - self.operating_state, self.state_max - self.operating_state])
        far = (np.isfinite(reach) & (reach >= np.pi)).any(axis=0)
        self.angles = angles & ~far if angles is not None and (angles & ~far).any() else None
        self.wraps = angles
        self.angle_places = [] if self.angles is None else np.flatnonzero(self.angles).tolist()
        self.counted = angles & far if angles is not None and (angles & far).any() else None
        self.safe_command[list(self.holds)] = self.operating_command[list(self.holds)]
        ends = zip(self.state_min.tolist(), self.state_max.tolist(), strict=True)
        self._bounds = [(index, low, high) for index, (low, high) in enumerate(ends) if -np.inf < low or high < np.inf]
        self._limits = self.command_min.tolist(), self.command_max.tolist()
        self._grids: list[tuple[int, float, float]] = []
        self.rate_limited = bool(np.isfinite(self.command_rate_max).any())
        if (self.command_rate_max <= 0).any():
            raise TsodError("command_rate_max must be positive.")
        for kind, low, high, inside in (
            ("state", self.state_min, self.state_max, ["operating_state"]),
            ("command", self.command_min, self.command_max, ["safe_command", "operating_command"]),
        ):
            if (low >= high).any():
                raise TsodError(f"{kind}_min {low.tolist()} must be below {kind}_max {high.tolist()}.")
            for name in inside:
                value = getattr(self, name)
                if ((value < low) | (value > high)).any():
                    raise TsodError(
                        f"{name} {value.tolist()} must lie between {kind}_min {low.tolist()} "
                        f"and {kind}_max {high.tolist()}."
                    )

    def deviation(self, state: Array, around: Array | None = None) -> Array:
        """State minus operating point, with each angle within π of the deviation `around`."""
        deviation = state - self.operating_state
        if self.angles is not None:
            for index in self.angle_places:  # few, so plain numbers are faster
                centre = 0.0 if around is None else around[index]
                if abs(deviation[index] - centre) >= np.pi:
                    deviation[index] = centre + wrap_angle(deviation[index] - centre)
        return deviation

    def keep_to_grid(self, place: int, step: float, origin: float, low: float, high: float) -> None:
        """That command goes to an integer field, and can only be `origin` plus whole steps, from `low` to `high`."""
        low, high = max(low, self.command_min[place]), min(high, self.command_max[place])
        self.command_min[place] = origin + step * np.ceil((low - origin) / step - 1e-9)
        self.command_max[place] = origin + step * np.floor((high - origin) / step + 1e-9)
        if self.command_min[place] >= self.command_max[place]:
            raise TsodError(f"The command's field is an integer, and has no two values between {low:g} and {high:g}.")
        self._limits = self.command_min.tolist(), self.command_max.tolist()
        self._grids.append((place, step, origin))
        self.safe_command = self.rounded(self.safe_command)

    def rounded(self, command: Array) -> Array:
        if self._grids:
            command = command.copy()
            for place, step, origin in self._grids:
                command[place] = origin + step * round((command[place] - origin) / step)
        return command

    def count_turns(self, values: Sequence[float], places: list[int], last: Array | None) -> Array:
        """A topic's values, with each counted angle within π of the `last` state's."""
        assert self.counted is not None
        given = np.array(values, dtype=float)
        kept, centre = ~self.counted[places], (self.operating_state if last is None else last)[places]
        if last is None:
            kept |= (given >= self.state_min[places]) & (given <= self.state_max[places])
        return np.where(kept, given, centre + wrap_angle(given - centre))

    def safe_at(self, state: Array, lead: Array) -> Array:
        """The safe command for a robot that was last seen in `state`, within the limits. `lead` holds it up."""
        if not self.holds:
            return self.safe_command
        safe = self.safe_command.copy()
        safe[list(self.holds)] = state[list(self.holds.values())] + lead[list(self.holds)]
        return self.rounded(np.clip(safe, self.command_min, self.command_max))

    def out_of_bounds(self, state: Array) -> int | None:
        """The index of a state that is outside its bounds."""
        if self.angles is not None and self._bounds:
            state = self.operating_state + self.deviation(state)
        values = state.tolist()
        for index, low, high in self._bounds:
            if not low <= values[index] <= high:
                return index
        return None

    def scaled(self, base: Array, feedback: Array) -> Array:
        """Their sum. Clipping one motor alone would throw a robot about, so the whole feedback is scaled instead."""
        room = np.where(feedback > 0, self.command_max, self.command_min) - base
        helps = room * feedback > 0
        return np.asarray(base + (room[helps] / feedback[helps]).min(initial=1.0) * feedback)

    def limit(self, command: Array, previous: Array, elapsed: float) -> Array:
        """The nearest allowed command, `elapsed` seconds after `previous`, which is within the limits."""
        limited, (lows, highs) = command, self._limits
        if any(map(lt, values := command.tolist(), lows)) or any(map(gt, values, highs)):
            limited = np.minimum(np.maximum(command, self.command_min), self.command_max)
        if self.rate_limited:
            reach = self.command_rate_max * max(elapsed, 1e-12)
            limited = np.minimum(np.maximum(limited, previous - reach), previous + reach)
        return limited
