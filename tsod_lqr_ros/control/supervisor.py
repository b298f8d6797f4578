"""Notices when learning has gone wrong, and keeps the last gain that proved itself."""

from contextlib import suppress

import numpy as np

from tsod_lqr_ros.arrays import Array, Snapshot
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.learning.learner import Learner
from tsod_lqr_ros.lqr.policy import Policy

_BAD = 36.0  # times the proven mean square error
_UNEXPLAINED = 0.1  # share of the squared change of state that a good model may miss
_NEGLIGIBLE = 0.02**2  # of a typical step, squared
_MOST_GROWTH = 2.0  # of the state cost from one trial to the next


class Supervisor:
    """A gain proves itself over a trial in which predictions are good and the error does not grow."""

    def __init__(self, learner: Learner, fallback_gain: Array | None) -> None:
        self._learner, self._users_gain = learner, fallback_gain
        self._patience = 2 * learner.options.shove_steps
        self.cause = ""  # why the fallback is in use, if it is
        self.policy = learner.policy
        self.trust_present()

    def trust_present(self) -> None:
        """Start afresh from what the learner believes now."""
        learner = self._learner
        self._proven = self._candidate = (learner.policy, learner.snapshot())
        self._bad = self._first_bad = _BAD * (learner.largest_noise**2 + learner.variance)
        self._score = self._bad_since_rollback = 0
        self._last_cost = np.inf
        self.cause = ""
        self._start_trial()

    def _start_trial(self) -> None:
        self._spoilt, self._trial = False, list[tuple[Array, Array]]()  # squared errors and deviations

    def trusted_snapshot(self) -> Snapshot:
        return self._proven[1] if self.cause else self._learner.snapshot()

    def follow_reference(self) -> None:
        """Elsewhere the errors may rightly be larger, and what was proven of the load does not hold."""
        self._bad, self._spoilt = self._first_bad, True
        if self.cause:
            self._aim()

    def _aim(self) -> None:
        """Prepare the fallback for the present reference."""
        proven = self._proven[0]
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
                    learner.roll_back(self._proven[1])  # what was learnt since cannot be trusted
        self._trial.append((square, learner.deviation))
        self._spoilt = self._spoilt or bool(bad or self.cause)
        if len(self._trial) >= 2 * self._patience:
            self._end_trial()

    def _fall_back(self, cause: str) -> None:
        if not self.cause:
            self._bad_since_rollback = 0
            self._aim()
        self.cause = cause

    def _end_trial(self) -> None:
        learner = self._learner
        squares, deviations = map(np.array, zip(*self._trial, strict=True))
        cost = float((deviations.dot(learner.solver.q) * deviations).sum())
        if not self._spoilt:
            self._bad = _BAD * (squares.mean(axis=0) + _NEGLIGIBLE * learner.step_size**2)
            if cost <= _MOST_GROWTH * self._last_cost:
                self._proven = self._candidate
        self._candidate = self._proven if self.cause else (learner.policy, learner.snapshot())
        self._last_cost = cost
        self._start_trial()
