"""The watchdog's side of a stop: it flies the law that it was handed, behind a gate like the controller's."""

import math
from collections.abc import Sequence

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.gate import AGREEING, Gate, Reach
from tsod_lqr_ros.control.safety.flight import SafeFlight
from tsod_lqr_ros.control.safety.law import Handing
from tsod_lqr_ros.control.timing import Timing


class StandIn:
    """It has only the steady clock. A simulator's stamps may run at any pace beside that, so they only show repeats."""

    def __init__(
        self, handing: Handing, envelope: Envelope, timing: Timing, channels: dict[str, list[int]], time: float
    ) -> None:
        """`handing` tells of the robot at `time`. `channels` gives each topic's places in the state."""
        n = len(handing.state)
        self._timing = timing
        self._channels = channels
        self._state = handing.state.copy()
        self._flight = SafeFlight(handing, envelope, timing.period, time)
        self._reach = Reach(handing.slack, handing.law.model[:, n:], handing.places > 0, envelope.angles)
        self._gates = {name: Gate(self._reach, places) for name, places in channels.items()}
        for name, gate in self._gates.items():
            for _ in range(AGREEING):  # the controller has vouched for this state
                gate.admits(handing.state[channels[name]].tolist(), 1.0)
        self._heard: dict[str, tuple[float, float | None]] = dict.fromkeys(channels, (-math.inf, None))
        self._believed_at = dict.fromkeys(channels, -math.inf)
        self._fresh = False

    def receive(self, name: str, values: Sequence[float], stamp: float | None, arrival: float) -> None:
        last_arrival, last_stamp = self._heard[name]
        if not np.isfinite(values).all() or (stamp is not None and stamp == last_stamp):
            return
        self._heard[name] = arrival, stamp
        if self._gates[name].admits(values, self._timing.periods_in(arrival - last_arrival)):
            self._state[self._channels[name]] = values
            self._believed_at[name] = arrival
            self._fresh = True

    def command(self, now: float) -> Array:
        blind = now - min(self._believed_at.values()) >= self._timing.timeout
        fresh, self._fresh = self._fresh and not blind, False
        command = self._flight.command(now, self._state if fresh else None, blind)
        self._reach.commands.append(command)
        return command

    @property
    def parting(self) -> Array:
        return self._flight.parting
