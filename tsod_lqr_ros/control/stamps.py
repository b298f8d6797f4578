"""How old a state is by its own stamp, although the sensor's clock may be offset from ours.

The lag is arrival minus stamp. The least lag so far is taken for the offset, and what exceeds it for the age.
"""

import math

_DRIFT_IN_SYNC, _DRIFT = 1e-3, 0.1  # seconds per second by which the sensor's clock may fall behind
_IN_SYNC = 0.05  # seconds from our own clock
_CLOCK_WAS_SET = 3.0  # seconds for which a foreign clock's lag counts as age
_NO_BACKLOG = 30.0  # seconds; a stamp that goes back further is from a restarted clock


class StampAge:
    def __init__(self, limit: float, sim_time: bool) -> None:
        self._limit, self._sim_time = limit, sim_time
        self._offset = self._last_lag = self._old_since = math.inf
        self._last_stamp = self._last_arrival = -math.inf
        self._in_sync: bool | None = None

    def is_old(self, stamp: float, arrival: float, behind_us: float = math.inf) -> bool:
        """`behind_us` is ROS time at the arrival, minus the stamp."""
        lag, silence = arrival - stamp, arrival - self._last_arrival
        if self._in_sync is None:
            self._in_sync = abs(behind_us) < _IN_SYNC and not self._sim_time
        back = self._last_stamp - stamp
        restarted = back > 0 and (self._sim_time or silence > self._limit or back > _NO_BACKLOG)
        if self._in_sync:
            anew = abs(behind_us) < _IN_SYNC or back > _NO_BACKLOG
        else:
            anew = restarted or arrival - self._old_since > _CLOCK_WAS_SET
        if anew or self._offset == math.inf:
            self._offset = lag
        else:
            drifted = self._offset + (_DRIFT_IN_SYNC if self._in_sync else _DRIFT) * min(abs(silence), self._limit)
            self._offset = min(drifted, max(lag, self._last_lag))  # one wild stamp moves nothing
        self._last_stamp, self._last_arrival, self._last_lag = stamp, arrival, lag
        old = lag - self._offset > self._limit
        self._old_since = min(self._old_since, arrival) if old else math.inf
        return old
