"""The paper's loop: update θ̂_t, and sample until a gain is admissible."""

import math
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.arrays import Array, Snapshot
from tsod_lqr_ros.learning.learner import AnyPolicy, Learner
from tsod_lqr_ros.learning.offline import OfflineSource, assumption_2
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.learning.paper.belief import PaperBelief
from tsod_lqr_ros.learning.paper.innovations import Innovations, Verdict
from tsod_lqr_ros.lqr.lapack import stable
from tsod_lqr_ros.lqr.policy import Policy
from tsod_lqr_ros.lqr.riccati import Job, LqrSolution

_RESIDUAL = 1e-8  # a sampled model is far less accurate than this
_MOST_GROWTH = 2.0  # of the state cost from one window to the next


class PaperLearner(Learner):
    EXPLORATION, learns_first = 1.0, True

    def __init__(self, sources: list[OfflineSource], q: ArrayLike, r: ArrayLike, options: LearnerOptions) -> None:
        super().__init__(sources, q, r, options)
        self._belief = PaperBelief(sources, options)
        variance = np.mean([source.noise_std**2 for source in sources], axis=0)
        self._innovations = Innovations(
            variance, self.step_size, self.largest_noise, options.shove_steps, options.reject_outliers
        )
        self._identity = np.eye(self.n, self.n + self.m)
        self._redesign()
        self.trust_present()

    @property
    def policy(self) -> Policy:
        return self._policy

    @property
    def proven(self) -> Policy:
        return self._proven[0]

    @property
    def gain(self) -> Array:
        return self._policy.gain

    @property
    def model(self) -> Array:
        return self._belief.model

    @property
    def variance(self) -> Array:
        return self._innovations.variance

    @property
    def beta(self) -> float:
        return float(self._belief.beta)

    def precision(self) -> Array:
        return self._belief.precision()

    @staticmethod
    def remark(source: OfflineSource, period: float) -> str:
        check = assumption_2(source)
        met = check["long_enough"] and check["excited_enough"]
        return (
            f". Assumption 2 is {'met' if met else 'not met'}: it asks for S ≥ {check['transitions_needed']} and "
            f"λ_min ≥ {check['eigenvalue_needed']:g}. The bound needs S > T: {source.transitions * period:g} s"
        )

    def _redesign(self) -> None:
        self._policy = self.aim(Policy(self._mean_gain(self.model), self.model))

    def _predict(self, regressor: Array) -> Array:
        return np.asarray(self.model.dot(regressor))

    def set_learning(self, learning: bool) -> None:
        if not learning:
            self._redesign()
        super().set_learning(learning)

    def set_reference(self, reference: Array | None, change: Array | None = None) -> None:
        super().set_reference(reference, change)
        self._policy = self.aim(self._policy)

    def command(self, fallback: AnyPolicy | None = None) -> Array:
        policy = fallback if isinstance(fallback, Policy) else self._policy
        return policy.command(self.state, self._on_their_way)

    def update(self) -> bool:
        transition, self.transition = self.transition, None
        if transition is None:
            return False
        regressor, measured = transition
        self.error, self.change = measured - self._predict(regressor), measured - regressor[: self.n]
        self._recent_errors.append(self.error)
        if self.learning:
            verdict = self._innovations.judge(
                self.error, lambda: np.abs(self.model - self._identity).dot(np.abs(regressor))
            )
            if verdict is Verdict.OUTLIER:
                self.counts.outliers += 1
            else:
                self.counts.learnt += 1
                self._belief.observe(regressor, measured)
        return True

    def refresh(self) -> Job[None]:
        with suppress(np.linalg.LinAlgError):  # if rounding defeats it, the last estimate stays
            self._belief.refresh(self.variance)
        yield from ()

    def resample(self) -> Job[None]:
        self.counts.samples += 1
        with suppress(np.linalg.LinAlgError):
            self._belief.refresh(self.variance)
            for _ in range(self.options.max_samples):
                yield
                model, sample = self.model, self._belief.sample(self.exploration, self.rng)
                solution = yield from self.solver.solve(sample[:, : self.n], sample[:, self.n :], _RESIDUAL)
                if solution is not None and self._admits(solution, model):
                    self._policy, self.counts.kept_in_a_row = self.aim(Policy(solution.gain, self.model)), 0
                    return
        self.counts.kept_gain += 1
        self.counts.kept_in_a_row += 1

    def _admits(self, solution: LqrSolution, model: Array) -> bool:
        options = self.options
        model = model if options.true_model is None else options.true_model
        loop = (model[:, : self.n] + model[:, self.n :] @ solution.gain) / options.max_radius
        calm = np.linalg.norm(loop, 2) < 1 if options.stability_test == "norm" else stable(loop[None])[0]
        return bool(calm and (options.max_cost == math.inf or solution.cost_to_go.trace() <= options.max_cost))

    def snapshot(self) -> Snapshot:
        return {"belief": self._belief.snapshot(), "noise": self._innovations.snapshot()}

    def proven_snapshot(self) -> Snapshot:
        return self._proven[1]

    def roll_back(self) -> None:
        self.restore(self._proven[1])

    def trust_present(self) -> None:
        self._proven = self._on_trial = self._policy, self.snapshot()
        self._last_cost = np.inf

    def end_window(self, deviations: Array, clean: bool, alarmed: bool) -> None:
        """The paper has no judge. A gain proves itself by a clean window after it, in which the error does not grow."""
        cost = float((deviations.dot(self.solver.q) * deviations).sum())
        if clean and cost <= _MOST_GROWTH * self._last_cost:
            self._proven = self._on_trial
        self._on_trial = self._proven if alarmed else (self._policy, self.snapshot())
        self._last_cost = cost

    def restore(self, snapshot: Snapshot) -> None:
        self._innovations.restore(snapshot["noise"])
        with np.errstate(all="ignore"):
            self._belief.restore(snapshot["belief"])
            self._belief.refresh(self.variance)
        self._redesign()
