"""One pass from the history to a verdict. It is a function of its `Request` alone, so it can run anywhere."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.offline import OfflineSource, typical_sizes
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.learning.pooling import pools_of
from tsod_lqr_ros.learning.twin.design import Objective, TwinPolicy, design
from tsod_lqr_ros.learning.twin.estimate import Candidate, Estimate
from tsod_lqr_ros.learning.twin.findings import Findings
from tsod_lqr_ros.learning.twin.fit import Belief, Fit, fit, twin_of
from tsod_lqr_ros.learning.twin.history import weights_of
from tsod_lqr_ros.learning.twin.judge import Verdict, verdict_on
from tsod_lqr_ros.learning.twin.kernel import FOLLOWS, run_filters
from tsod_lqr_ros.learning.twin.model import Twin
from tsod_lqr_ros.learning.twin.rehearsal import Rehearsal
from tsod_lqr_ros.learning.twin.sensors import find_sensors
from tsod_lqr_ros.learning.twin.terms import Known, Terms

_ROUNDS, _MOST_RIVALS = 4, 2
_CLEARLY, _OTHER_SIMULATOR = 15.0, 3.0  # of −2 log evidence, against a less likely joint and another simulator
_NOTABLE = 0.02  # efforts of friction, below which it does not matter where that acts


class Request(NamedTuple):
    """All that a pass needs to know of the loop."""

    rows: Array
    belief: Belief  # where the fit starts
    rivals: Sequence[tuple[TwinPolicy, Array]]  # each with its load; the one in force comes first
    filter: Array
    aim: Array
    objective: Objective
    seed: int


class Refitter:
    """rows → fit → design → rehearsal → verdict. It has one prior for each group of simulators that agree."""

    def __init__(self, sources: list[OfflineSource], options: LearnerOptions, known: Known) -> None:
        self.sources, self.options, self.known = sources, options, known
        pools = pools_of(sources, typical_sizes(sources)[1])
        self.priors = [Terms(sources, pool, known.layout.integrators, known) for pool in pools]

    def inputs(self) -> list[Any]:
        options = asdict(self.options) | dict.fromkeys(("measurement_std", "layout", "seed"))  # `known` has two
        return [list(map(asdict, self.sources)), options, self.known]

    @classmethod
    def of_inputs(cls, sources: list[dict[str, Any]], options: dict[str, Any], known: Known) -> "Refitter":
        return cls([OfflineSource(**source) for source in sources], LearnerOptions(**options), known)

    def allowance(self, request: Request) -> float:
        return self.seconds(len(request.rows))

    def seconds(self, rows: int) -> float:
        """How long a pass is given. It is what a desktop core needs, with room to spare."""
        terms = self.priors[0]
        n, m, size = terms.n, terms.m, terms.size
        filtering = rows * size * (60 + 2.5 * n * (n + m) + 0.2 * n * size)
        fitting = (_ROUNDS * (filtering + 3 * size**3) + 150 * n**4) * min(len(self.priors), 2)
        rehearsing = 25 * max(rows, 300) * (60 + 4 * n * (n + m))
        return 0.008 + 1e-9 * (fitting + rehearsing)

    def __call__(self, request: Request) -> Verdict | None:
        """None if there is too little data, if rounding defeats the fit, or if the twin has no gain."""
        with np.errstate(all="ignore"):
            try:
                return self._refit(request)
            except np.linalg.LinAlgError:
                return None

    def estimate(self, belief: Belief, twin: Twin) -> Estimate:
        with np.errstate(all="ignore"):
            return Estimate(belief, twin, Findings.of(self.priors[belief.camp], belief, twin, len(self.sources)))

    def design(self, estimate: Estimate, objective: Objective, rng: np.random.Generator) -> Candidate | None:
        """None if the twin has no gain."""
        belief = estimate.belief
        with np.errstate(all="ignore"):
            policy = design(self.priors[belief.camp], belief, estimate.twin, objective, self.options, rng)
        return policy and Candidate(estimate, policy)

    def _refit(self, request: Request) -> Verdict | None:
        rows = request.rows
        rng = np.random.default_rng(int(request.seed))
        terms = self.priors[request.belief.camp]
        n = terms.n
        weights = weights_of(rows, terms.increment, terms.m, self.options.forgetting)
        if not weights.any():
            return None
        after = np.flatnonzero(weights * rows[:, n + terms.m + FOLLOWS] > 0)
        sensors = find_sensors(rows[after - 1, :n], rows[after, :n], terms.joints, self.known.hidden)
        belief = self._likeliest(request.belief._replace(**sensors._asdict()), rows, weights, rng)
        terms = self.priors[belief.camp]
        twin = twin_of(terms, belief)
        (errors,), (load,) = run_filters(twin.packed(), rows)
        fitted = self.design(self.estimate(belief, twin._replace(load=load)), request.objective, rng)
        if fitted is None:
            return None
        rehearsal = Rehearsal(terms, fitted, errors[weights > 0], request.filter, request.aim, rng)
        return verdict_on(fitted, request.rivals, rehearsal)

    def _likeliest(self, belief: Belief, rows: Array, weights: Array, rng: np.random.Generator) -> Belief:
        """Among the simulators that disagree, and the joints that a command may drive."""
        terms = self.priors[belief.camp]
        best = own = fit(terms, belief, rows, weights, _ROUNDS * (1 + (len(rows) < 8)))
        rivals = [
            Belief.prior(other, camp)._replace(**belief.sensors._asdict())
            for camp, other in enumerate(self.priors)
            if camp != belief.camp
        ]
        if own.belief.theta[terms.at["friction"]].max(initial=0) > _NOTABLE or rng.random() < 0.3:
            rivals += [own.belief._replace(coupling=c) for c in range(len(terms.couplings)) if c != belief.coupling]

        def score(found: Fit) -> float:
            unlikely = _CLEARLY * (found.belief.coupling > 0) + _OTHER_SIMULATOR * (found.belief.camp > 0)
            return own.belief.worth * (found.misses - own.misses) + found.penalty + unlikely

        for index in rng.permutation(len(rivals))[:_MOST_RIVALS].tolist():
            found = fit(self.priors[rivals[index].camp], rivals[index], rows, weights, _ROUNDS - 1)
            if score(found) < score(best) and found.belief.camp == belief.camp:  # perhaps only by its further rounds
                again = fit(terms, found.belief._replace(coupling=belief.coupling), rows, weights, _ROUNDS - 1)
                best = min(best, again, key=score)
            best = min(best, found, key=score)
        return best.belief
