"""One pass from the attempts so far to the next. This module is also the process in which that runs."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.bodies.chain import Chain
from tsod_lqr_ros.learning.swing.fit import fitted, prior_of
from tsod_lqr_ros.learning.swing.model import Limits, SwingModel
from tsod_lqr_ros.learning.swing.plan import Misfit, Plan, misfit_of, optimised
from tsod_lqr_ros.learning.swing.search import searched
from tsod_lqr_ros.learning.swing.tracker import Tracking, tracking_of
from tsod_lqr_ros.learning.worker import Program, serve

FIT_SECONDS, _PLAN_SECONDS = 0.2, 1.0  # that a desktop core needs, with room to spare


class Request(NamedTuple):
    runs: Sequence[Array]  # each has a row [q; u] for each period
    plan: Plan | None  # where the planning starts; None asks only for the fit
    exploration: float
    seed: int


class Answer(NamedTuple):
    theta: Array | None  # the posterior's mean; None if that is no possible robot
    misfit: Misfit | None = None  # of the best plan
    plan: Plan | None = None  # this and the next are None unless it fits
    tracking: Tracking | None = None


class Planner:
    """runs → posterior → sample → plan → tracking."""

    def __init__(self, model: SwingModel) -> None:
        self.model = model
        self._prior = prior_of(model)

    def inputs(self) -> list[Any]:
        model = self.model
        return [asdict(model.bodies.chain), model.driven, model.rest, model.limits, model.period]

    @classmethod
    def of_inputs(cls, chain: dict[str, Any], *others: Any) -> "Planner":
        return cls(SwingModel(Chain(**chain), *others))

    def allowance(self, request: Request) -> float:
        return FIT_SECONDS if request.plan is None else _PLAN_SECONDS

    def __call__(self, request: Request) -> Answer:
        with np.errstate(all="ignore"):
            try:
                return self._answer(request)
            except (np.linalg.LinAlgError, ValueError, OverflowError):
                return Answer(None)

    def _answer(self, request: Request) -> Answer:
        model = self.model
        belief = fitted(model, self._prior, request.runs)
        for pose in (model.rest, model.bodies.chain.pose):
            np.linalg.cholesky(model.bodies.inertia(pose, belief.mean))
        if request.plan is None:
            return Answer(belief.mean)
        draw = np.random.default_rng(request.seed).standard_normal(belief.root.shape[1])
        sample = belief.mean + request.exploration * bool(request.runs) * belief.root @ draw
        plan = optimised(model, sample, request.plan)
        if not (misfit := misfit_of(model, sample, plan)).share <= 1:  # it may need another number of swings
            plan, misfit = searched(model, belief._replace(mean=sample))
        if not misfit.share <= 1:
            return Answer(belief.mean, misfit)
        return Answer(belief.mean, misfit, plan, tracking_of(model, sample, plan))


PLANS = Program(__name__, Planner.of_inputs, (Answer, Limits, Misfit, Plan, Request, Tracking))

if __name__ == "__main__":
    serve(PLANS)
