"""Thompson sampling from a posterior whose evidence is capped by how badly a linear model fits.

docs/derivations.md gives the reasons for each part.
"""

import numpy as np

from tsod_lqr_ros.arrays import Array, Snapshot
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.learning.methods.base import Method
from tsod_lqr_ros.learning.methods.calibrated.hypotheses import Hypotheses
from tsod_lqr_ros.learning.methods.calibrated.loads import Loads
from tsod_lqr_ros.learning.methods.calibrated.moments import Moments, centred
from tsod_lqr_ros.learning.methods.calibrated.posterior import Posterior
from tsod_lqr_ros.learning.methods.calibrated.stillness import Stillness, Stretch
from tsod_lqr_ros.learning.offline import OfflineSource, typical_sizes
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.lqr.riccati import Job, finish

_TRUST = 3.0  # the data counts as at most _TRUST / misfit samples
_CLEAN = 0.01  # a misfit below this is none to speak of
_EARLY_DOUBT = 2.0  # squared typical steps of error that the first transitions may hide among them
_LAG_SHARE = 0.5  # of the lag is made up for; some of it is only the look of differenced velocities
_SHIFT_STEPS = 25  # about how many errors stand behind a reported shift
_NEWS, _LONGEST_REST = 1 / 16, 40  # the posterior is renewed when its data has grown by this share, or these steps
_SMALL = 8  # states and commands. A larger model needs as many times more data for news.
_FLAWED, _MORE_THAN_NOISE = 0.05, 0.5  # misfits
_SUSPECTED, _YOUNG = 0.1, 200  # flaws take longer to show than to mislead, so this misfit is presumed, and fades
_NOTICEABLE = 0.1  # of a typical step
_STIRRED = 4.0  # times the spread of the states at rest: more than chance gives


class Calibrated(Method):
    EXPLORATION, FILTERS, EXACT = 0.1, True, False

    def __init__(self, sources: list[OfflineSource], options: LearnerOptions) -> None:
        if options.noise_std is not None:
            raise TsodError("noise_std needs the method 'paper'; 'calibrated' estimates the noise.")
        size, step = typical_sizes(sources)
        self._step = step
        n, k = self._n, self._k = len(step), len(size)
        self._offline_precision = np.sum([source.precision for source in sources], axis=0)
        self._hypotheses = Hypotheses(sources)
        self._posterior = Posterior(self._hypotheses)
        offset = np.mean([source.offset for source in sources], axis=0)
        self._moments, self._loads = Moments(size, offset, options.forgetting), Loads(offset, step)
        self._stillness, self._identity = Stillness(step), np.eye(n, k)
        self._still_blocks, self._first_rest = 0, Stretch(False, None, 0 * step, 0 * step, 0 * size, 0 * step)
        self._probing = False
        self._age = self._due = 0
        finish(self.refresh(step**2))

    @property
    def load(self) -> Array | None:
        return self._loads.value

    @property
    def gap(self) -> float:
        """The mean relative gap that the data supports."""
        return float(self._weights.dot(self._hypotheses.gap).mean())

    def report(self) -> dict[str, str]:
        weights = " ".join(f"{weight:.2f}" for weight in self._hypotheses.by_source(self._weights))
        return {"gap": f"{self.gap:.3f}", "source weights": weights, "misfit": f"{self.misfit:.3f}"}

    def held_back(self) -> str:
        if self.misfit < _CLEAN or self._moments.count * self.misfit < 2 * _TRUST:
            return ""
        return (
            f"a linear model misfits this robot by {self.misfit:.0%}, as with friction, encoder steps or lag, "
            f"so its data counts as only {_TRUST / self.misfit:.0f} samples"
        )

    def attends(self, regressor: Array, following: Array) -> bool:
        was_moving = not self._still_blocks
        stretch = self._stillness.add(regressor, following, self.model, self.load)
        if stretch is not None and (stretch.still or self._unmoved_by_probe(stretch)):
            self._rest(stretch)
            return False
        if stretch is not None:
            self._moments.keep()
            self._still_blocks, self.unanswered, self._probing = 0, False, False
        return was_moving

    def _rest(self, stretch: Stretch) -> None:
        """Standing still says nothing of A and B. A steady error may be a load, if the robot gives way to it."""
        loads = self._loads
        if not self._still_blocks or self._gave_way(stretch):
            loads.expected |= self._probing and self.misfit < _CLEAN  # it gave way, so the load is real
            self._moments.discard()
            loads.value, self._first_rest = stretch.load, stretch
            self._age = self._due = self._still_blocks = 0
            self._probing = bool(stretch.steady_error.any() and (loads.present or self.misfit < _CLEAN))
            if self._probing:
                self._moments.start_segment()
        elif self._still_blocks == 1:
            loads.value, self._probing = self._first_rest.load, False
        self._still_blocks += 1
        noticeable = (np.abs(stretch.steady_error) > _NOTICEABLE * self._step).any()
        self.unanswered = bool(self._still_blocks > 2 and (noticeable or self.unanswered))

    def _unmoved_by_probe(self, stretch: Stretch) -> bool:
        """The load on trial is fitted to the rest, so it may predict a held robot as well as "nothing moves" does."""
        quiet = self._probing and (stretch.spread <= _STIRRED * self._first_rest.spread).all()
        return bool(quiet and not self._gave_way(stretch))

    def _gave_way(self, stretch: Stretch) -> bool:
        first = self._first_rest
        beyond_noise = np.abs(stretch.state - first.state) - first.spread - stretch.spread
        moved, expected = ((v / self._step).max() for v in (beyond_noise, np.abs(first.steady_error)))
        return bool(0 < expected < 2 * moved)

    def observe(self, regressor: Array, last: Array, following: Array) -> None:
        self._moments.add(regressor, last, following - regressor[: self._n])
        self._age += 1

    def expect_load(self) -> None:
        self._loads.expected = self._loads.present = True

    def shift_load(self, change: Array) -> bool:
        if not self._loads.stands_out(change, _SHIFT_STEPS):
            return False
        self._moments.start_segment()
        if self._loads.present:
            self._loads.add(change)
        # A fit without an offset can hide a load in A, so the next fit is given one. The load must then stand out.
        self._loads.present |= self.misfit < _CLEAN
        self._age = self._due = 0
        return True

    def refresh(self, noise_variance: Array) -> Job[None]:
        if self._age < self._due:
            return
        self._due = self._age + min(1 + int(_NEWS * self._age), _LONGEST_REST) * max(self._k // _SMALL, 1)
        moments, posterior, k, age = self._moments, self._posterior, self._k, self._age
        (misfit, errors), terms, count = moments.misfit(), moments.terms(), moments.count
        blocks = posterior.blocks((centred(terms) if self._loads.present else terms)[1:, 1:])
        if not moments.mature:  # last u − u is still too like u
            blocks[:, k:-1] = blocks[:, :, k:-1] = 0
        measured = np.maximum(noise_variance, errors / max(count, 1)) + 1e-10 * (blocks[:, -1, -1] + self._step**2)
        noise = np.maximum(measured, _EARLY_DOUBT / (count + 4) * self._step**2)
        # A wrong model's errors do not average out, so their whole sum counts as noise.
        capped = noise + errors * misfit / _TRUST
        scaled, samples = blocks / capped[:, None, None], count * measured / capped
        for rows in posterior.slices:
            yield
            posterior.condition(rows, scaled, samples)
        suspected = 0.0 if self.simulator_failed else _SUSPECTED * (1 - count / _YOUNG)
        weights = self._weights = self._hypotheses.weigh(posterior.evidence, max(misfit, suspected))
        # Exploring does not reduce bias, so the samples are only as wide as the whole evidence leaves them.
        roots = posterior.roots(blocks / noise[:, None, None], weights)
        mean = (weights[:, None] @ posterior.means)[:, 0]
        self.model, self.misfit, self._roots = mean[:, :k] + self._identity, misfit, roots[:, :, :k].copy()
        self.flawed, self.lags, self.untried = misfit >= _FLAWED, misfit > _MORE_THAN_NOISE, not moments.mature
        self.lag = _LAG_SHARE * mean[:, k:] if misfit > _CLEAN else None
        followed, self.simulator = self.simulator, self._hypotheses.simulator(self.model)
        if self.simulator is not followed:  # "nothing moves" beats a source of the wrong sign
            self._stillness.judge_against(self.simulator.model)
        if self._probing:
            self._loads.set(self._first_rest.state - self.model.dot(self._first_rest.regressor))
        elif (moments.mature or self._loads.expected) and not self._still_blocks and age <= self._age:
            self._loads.estimate(terms, mean, count, misfit / _TRUST)

    def steps_unchanged(self) -> int:
        return max(self._due - self._age, 1)

    def sample(self, exploration: float, patience: float, rng: np.random.Generator, count: int) -> Array:
        eta = rng.normal(0, exploration * patience, (self._n, count, self._roots.shape[1]))
        return self.model + (eta @ self._roots).swapaxes(0, 1)

    def covariance(self) -> Array:
        """Of each row of [A B] under its likeliest hypothesis, (n, n+m, n+m)."""
        return self._roots.swapaxes(1, 2) @ self._roots

    def precision(self) -> Array:
        return np.asarray(self._offline_precision + self._moments.gram()[1 : 1 + self._k, 1 : 1 + self._k])

    def snapshot(self) -> Snapshot:
        return self._moments.snapshot()

    def restore(self, snapshot: Snapshot) -> None:
        self._moments.restore(snapshot)
        self._age = self._due = self._still_blocks = 0
        self._probing, self._loads.present = False, self._moments.mature or self._loads.present
        finish(self.refresh(0 * self._step))  # only to find out whether there is a load
        self._due = 0
