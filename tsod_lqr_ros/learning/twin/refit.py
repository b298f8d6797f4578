"""One pass from the history to a policy. It is a function of its `Request` alone, so it can run anywhere."""

from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.offline import OfflineSource, typical_sizes
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.learning.twin.design import TwinPolicy, Wish, design
from tsod_lqr_ros.learning.twin.findings import Findings
from tsod_lqr_ros.learning.twin.fit import Belief, Fit, fit, twin_of
from tsod_lqr_ros.learning.twin.history import weights_of
from tsod_lqr_ros.learning.twin.kernel import FOLLOWS, run_filters
from tsod_lqr_ros.learning.twin.model import Twin
from tsod_lqr_ros.learning.twin.rehearsal import Rehearsal
from tsod_lqr_ros.learning.twin.sensors import find_sensors
from tsod_lqr_ros.learning.twin.simulator import camps_of
from tsod_lqr_ros.learning.twin.terms import Known, Terms

_ROUNDS, _MOST_RIVALS = 4, 2
_CLEARLY, _OTHER_CAMP = 15.0, 3.0  # of −2 log evidence, against a less likely joint and another simulator
_BOLD, _SURE = 10, 300  # rows for each time that a machine's gain may grow by itself, and for it to change a sign
_MAJOR = 0.1  # of a command's largest gain
_NOTABLE = 0.02  # efforts of friction, below which it does not matter where that acts


class Request(NamedTuple):
    rows: Array
    belief: Belief
    policy: TwinPolicy  # in force
    filter: Array
    aim: Array
    wish: Wish
    seed: int


class Outcome(NamedTuple):
    belief: Belief
    twin: Twin  # with the load that it has come to
    findings: Findings
    policy: TwinPolicy  # for the belief, whether or not it should fly
    share: float  # its cost in the rehearsal, over that of the policy in force
    foreseen: float = 0.0  # what that one cost there, per step


class Refitter:
    def __init__(self, sources: list[OfflineSource], options: LearnerOptions, known: Known) -> None:
        self.sources, self.options, self.known = sources, options, known
        camps = camps_of(sources, typical_sizes(sources)[1])
        self.camps = [Terms(sources, camp, known.layout.integrators, known) for camp in camps]

    def seconds(self, rows: int) -> float:
        """How long a pass is given. It is what a desktop core needs, with room to spare."""
        terms = self.camps[0]
        n, m, size = terms.n, terms.m, terms.size
        filtering = rows * size * (60 + 2.5 * n * (n + m) + 0.2 * n * size)
        return 0.008 + 1e-9 * (_ROUNDS * (filtering + 3 * size**3) + 150 * n**4) * min(len(self.camps), 2)

    def __call__(self, request: Request) -> Outcome | None:
        """None if there is too little data, if rounding defeats the fit, or if the twin has no gain."""
        with np.errstate(all="ignore"):
            try:
                return self._refit(request)
            except np.linalg.LinAlgError:
                return None

    def conclude(self, belief: Belief, twin: Twin, wish: Wish, rng: np.random.Generator) -> Outcome | None:
        """What follows from a belief, with no fit and no rehearsal."""
        terms = self.camps[belief.camp]
        with np.errstate(all="ignore"):
            policy = design(terms, belief, twin, wish, self.options, rng)
            return policy and Outcome(belief, twin, Findings.of(terms, belief, twin, len(self.sources)), policy, 1.0)

    def _refit(self, request: Request) -> Outcome | None:
        rows, rng, terms = request.rows, np.random.default_rng(int(request.seed)), self.camps[request.belief.camp]
        n, weights = terms.n, weights_of(rows, terms.stride, terms.m, self.options.forgetting)
        if not weights.any():
            return None
        after = np.flatnonzero(weights * rows[:, n + terms.m + FOLLOWS] > 0)
        sensors = find_sensors(rows[after - 1, :n], rows[after, :n], terms.joints, self.known.hidden)
        belief = self._likeliest(request.belief._replace(**sensors._asdict()), rows, weights, rng)
        terms = self.camps[belief.camp]
        twin = twin_of(terms, belief)
        (errors,), (load,) = run_filters(twin.packed(), rows)
        outcome = self.conclude(belief, twin._replace(load=load), request.wish, rng)
        if outcome is None:
            return None
        rehearsal = Rehearsal(outcome.twin, outcome.policy, request.filter, request.aim, errors[weights > 0], rng)
        policy, share, foreseen = rehearsal.best_against(request.policy)
        if len(terms.joints.positions) and belief.camp == request.belief.camp:
            new, old = (each.gain * terms.signal[:n] / terms.effort[:, None] for each in (policy, request.policy))
            share = np.inf if _is_rash(new, old, weights.sum()) else share
        return outcome._replace(policy=policy, share=share, foreseen=foreseen)

    def _likeliest(self, belief: Belief, rows: Array, weights: Array, rng: np.random.Generator) -> Belief:
        """Among the simulators that disagree, and the joints that a command may drive."""
        terms = self.camps[belief.camp]
        best = own = fit(terms, belief, rows, weights, _ROUNDS * (1 + (len(rows) < 8)))
        rivals = [
            Belief.prior(other, camp)._replace(**belief.sensors._asdict())
            for camp, other in enumerate(self.camps)
            if camp != belief.camp
        ]
        if own.belief.theta[terms.at["friction"]].max(initial=0) > _NOTABLE or rng.random() < 0.3:
            rivals += [own.belief._replace(coupling=c) for c in range(len(terms.couplings)) if c != belief.coupling]

        def score(found: Fit) -> float:
            unlikely = _CLEARLY * (found.belief.coupling > 0) + _OTHER_CAMP * (found.belief.camp > 0)
            return own.belief.worth * (found.misses - own.misses) + found.penalty + unlikely

        for index in rng.permutation(len(rivals))[:_MOST_RIVALS].tolist():
            found = fit(self.camps[rivals[index].camp], rivals[index], rows, weights, _ROUNDS - 1)
            if score(found) < score(best) and found.belief.camp == belief.camp:  # perhaps only by its further rounds
                again = fit(terms, found.belief._replace(coupling=belief.coupling), rows, weights, _ROUNDS - 1)
                best = min(best, again, key=score)
            best = min(best, found, key=score)
        return best.belief


def _is_rash(new: Array, old: Array, rows: float) -> bool:
    """Few rows can make a machine look all but uncontrollable. Its gain then soars, or even turns round."""
    major = np.minimum(np.abs(new), np.abs(old)) > _MAJOR * np.abs(old).max(axis=1, keepdims=True)
    turns = rows < _SURE and (new * old < 0)[major].any()
    return bool(turns or np.linalg.norm(new) > (1 + rows / _BOLD) * np.linalg.norm(old))
