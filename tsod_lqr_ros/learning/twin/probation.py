"""The bound on harm that needs no belief: it looks only at the measured cost.

A new policy is on trial until it has flown for a while. If the cost then rises far above the worst that the last proven
policy met, shoves included, that one takes over again.
"""

from collections import deque
from statistics import median

from tsod_lqr_ros.learning.twin.design import TwinPolicy

_WORSE, _ABSURD = 4.0, 20.0
_TRIAL, _MEMORY = 15, 100  # reviews


class Probation:
    def __init__(self) -> None:
        self.proven: TwinPolicy | None = None
        self._last: TwinPolicy | None = None
        self.failures = 0  # in a row
        self._usual: deque[float] = deque(maxlen=_MEMORY)  # costs under proven policies
        self._trial: deque[float] = deque(maxlen=_TRIAL)
        self._excused = 0.0
        self._recovering = 0

    def excuse(self, cost: float) -> None:
        """The reference has jumped, which costs this much whatever the policy."""
        self._excused = max(self._excused, cost)

    def refutes(self, policy: TwinPolicy, foreseen: float) -> bool:
        """Whether a twin on which the policy costs that much per step must be wrong, since the robot flies it well."""
        return policy is self.proven and foreseen > _ABSURD * (max(self._usual) + self._excused)

    def review(self, policy: TwinPolicy, cost: float) -> TwinPolicy:
        """The policy that is to fly from now on."""
        excused, self._excused = self._excused, 0.8 * self._excused
        if policy is not self._last:
            self._last = policy
            self._trial.clear()
        if self._recovering:  # from another policy's harm, which must not pass for usual
            self._recovering -= 1
        elif policy is self.proven:
            if cost > _WORSE * (max(self._usual) + excused):  # it is no safe place to come back to, until it recovers
                self.proven = None
            self._usual.append(cost)
        elif self.proven is not None and not cost <= _WORSE * (max(self._usual) + excused):
            self._recovering, self.failures = _TRIAL, self.failures + 1
            return self.proven
        else:
            self._trial.append(cost)
            if len(self._trial) >= _TRIAL and cost <= _WORSE * median(self._trial):
                self._usual += self._trial
                self._trial.clear()
                self.proven, self.failures = policy, 0
        return policy
