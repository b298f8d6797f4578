"""Raises the alarm that brings the mode `fallback`. Which policy has proved itself is for the learner to say."""

from contextlib import suppress

import numpy as np

from tsod_lqr_ros.arrays import Array, Snapshot
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.learning.learner import Learner
from tsod_lqr_ros.lqr.policy import Policy

_BAD = 36.0  # times the mean square error of the last clean window
_UNEXPLAINED = 0.1  # share of the squared change of state that a good model may miss
_NEGLIGIBLE = 0.02**2  # of a typical step, squared


class Supervisor:
    """Watches the prediction errors in windows of steps. While it has a `cause`, its `policy` gives the commands."""

    def __init__(self, learner: Learner, fallback_gain: Array | None) -> None:
        self._learner, self._users_gain = learner, fallback_gain
        self._patience = 2 * learner.options.shove_steps
        self.cause = ""  # why the fallback is in use, if it is
        self.policy = learner.policy
        self.trust_present()

    def trust_present(self) -> None:
        """Start afresh from what the learner believes now."""
        learner = self._learner
        learner.trust_present()
        self._bad = self._first_bad = _BAD * (learner.largest_noise**2 + learner.variance)
        self._score = self._bad_since_rollback = 0
        self.cause = ""
        self._start_window()

    def _start_window(self) -> None:
        self._spoilt, self._window = False, list[tuple[Array, Array]]()  # squared errors and deviations

    def trusted_snapshot(self) -> Snapshot:
        return self._learner.proven_snapshot() if self.cause else self._learner.snapshot()

    def follow_reference(self) -> None:
        """Elsewhere the errors may rightly be larger, and what was proven of the load does not hold."""
        self._bad, self._spoilt = self._first_bad, True
        if self.cause:
            self._aim()

    def _aim(self) -> None:
        """Prepare the fallback for the present reference."""
        proven = self._learner.proven
        policy = proven if self._users_gain is None else Policy(self._users_gain, proven.model, proven.load)
        self.policy = self._learner.aim(policy) if isinstance(policy, Policy) else policy

    def review(self) -> None:
        """Judge the transition that the learner has just scored."""
        learner = self._learner
        square = learner.error**2
        bad = True in (square > self._bad).tolist() and (square > self._bad + _UNEXPLAINED * learner.change**2).any()
        self._score = min(self._score + 1, self._patience) if bad else max(self._score - 1, 0)
        if self._score >= self._patience:
            self._fall_back("predictions stay bad")
        elif learner.counts.kept_in_a_row >= learner.options.shove_steps:
            self._fall_back("no admissible sample")
        elif self.cause and self._score == 0:
            self.cause = ""
        if self.cause:
            self._bad_since_rollback += bool(bad)
            if self._bad_since_rollback >= self._patience:
                self._bad_since_rollback = 0
                with suppress(TsodError, np.linalg.LinAlgError):  # the fallback flies regardless
                    learner.roll_back()  # what was learnt since cannot be trusted
        self._window.append((square, learner.deviation))
        self._spoilt = self._spoilt or bool(bad or self.cause)
        if len(self._window) >= 2 * self._patience:
            self._end_window()

    def _fall_back(self, cause: str) -> None:
        if not self.cause:
            self._bad_since_rollback = 0
            self._aim()
        self.cause = cause

    def _end_window(self) -> None:
        learner = self._learner
        squares, deviations = map(np.array, zip(*self._window, strict=True))
        if not self._spoilt:
            self._bad = _BAD * (squares.mean(axis=0) + _NEGLIGIBLE * learner.step_size**2)
        learner.end_window(deviations, not self._spoilt, bool(self.cause))
        self._start_window()
