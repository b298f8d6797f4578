"""What a log's twin says of the robot, in the user's units and at the user's period."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Array, Indices
from tsod_lqr_ros.identification.twin.log import Log
from tsod_lqr_ros.identification.twin.search import Found
from tsod_lqr_ros.identification.validation import HORIZON, Prediction
from tsod_lqr_ros.learning.twin.findings import SMALL, commands_for, deviation, in_seconds, named
from tsod_lqr_ros.learning.twin.kernel import COASTS, FLAGS, WAKE, run_filters
from tsod_lqr_ros.learning.twin.model import Twin

MISFITS = 0.5  # as `Posterior.misfit`: beyond this the twin lacks something that matters
_BIASING = 0.02  # share of the errors' foreseeable energy that is taken to have moved each parameter
_ROUND = 4  # horizons, in one of which the filter coasts
_CAUTION = 2.0  # times the deviations, for a verdict
_LAGS = 4  # of the errors' past
_SLIGHT = 0.02  # increments, below which errors bias nothing


class Posterior:
    """θ ~ N(theta, Dᵀ D) for a log, and what follows from it to first order.

    D has an independent deviation on each row: the fit's, widened by the `misfit`, and those of `priors.ROUGHNESS`.
    `errors`, (rows, n), are those of the `twin` at the mean, and `rivals` the [A B] of other fits that are as good.
    """

    def __init__(self, found: Found, period: float) -> None:
        self._fit = found.fit
        self.log = found.log
        self.terms = found.fit.terms
        self.theta = found.fit.theta
        self.period = period
        self._ratio = period / self.log.period
        self.rivals = [rival.terms.bodies(rival.theta[None], self._ratio)[0, :, :-1] for rival in found.rivals]
        widening = (1 + _BIASING * self.misfit * self.log.used.sum()) ** 0.5
        self._narrow = widening * _root(found.narrow)
        self._directions = np.vstack((widening * _root(found.covariance), self.terms.roughness(self.theta)))
        self.twin = self.terms.twins(self.theta[None])
        self.errors = _errors_of_all_states(self.twin, self.log.rows)

    def spread(self, quantity: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Of a function of stacked θs: its value, and deviations whose squares sum to its variance."""
        values = quantity(self.theta + SMALL * np.vstack((0 * self.theta, self._directions)))
        return values[0], (values[1:] - values[0]) / SMALL

    def _bodies(self, thetas: Array) -> Array:
        return self.terms.bodies(thetas, self._ratio)[..., :-1]

    @cached_property
    def body(self) -> tuple[Array, Array]:
        """[A B], as `spread` gives it."""
        return self.spread(self._bodies)

    def likely_bodies(self, count: int) -> Array:
        draws = np.random.default_rng(0).standard_normal((count, len(self._narrow)))
        return self._bodies(self.theta + _CAUTION * draws @ self._narrow)

    @cached_property
    def drive(self) -> tuple[Array, Array]:
        """(4, m) in the order of DRIVE, with times in seconds, as `spread` gives it."""
        return self.spread(lambda thetas: in_seconds(self.terms.drives(thetas).swapaxes(0, 1), self.log.period))

    def in_commands(self, motions: Array, pushes: Array) -> Array:
        """The commands that do most nearly what each of `pushes`, (θs, n), does."""
        terms = self.terms
        b = motions[:, : terms.n, terms.n : -1]
        return np.asarray((commands_for(b, terms.effort, terms.increment) @ pushes[..., None])[..., 0])

    def viscous(self, motions: Array) -> Array:
        """Each command that makes up for what a unit speed of its joint takes, (θs, m)."""
        terms = self.terms
        lost = -motions[:, : terms.n, : terms.n] @ np.linalg.pinv(terms.coupling)
        lost[:, terms.joints.positions] = 0
        return np.column_stack([self.in_commands(motions, lost[..., i])[:, i] for i in range(lost.shape[2])])

    @cached_property
    def load(self) -> tuple[Array, Array]:
        def quantity(thetas: Array) -> Array:
            motions = self.terms.motions(thetas)
            return self.in_commands(motions, motions[:, : self.terms.n, -1])

        return self.spread(quantity)

    @property
    def lateness(self) -> Array:
        """Seconds, for each command."""
        return np.asarray(self.drive[0][:2].sum(axis=0))

    @cached_property
    def misfit(self) -> float:
        """The largest share of a state's errors that earlier samples explain. It is 0 if the twin lacks nothing."""
        terms = self.terms
        rows = np.flatnonzero(self.log.used)
        signals = (self.log.signals - terms.mean) / terms.signal
        errors = self._fit.varied(autoregressive=True).errors(self.log).residuals
        limit = 5 * np.quantile(np.abs(errors), 0.9, axis=0) + 1e-300
        errors = np.clip(errors, -limit, limit)
        past = np.hstack([signals[rows, terms.n :], *(signals[rows - lag] for lag in range(1, _LAGS + 1))])
        explained = ((past @ np.linalg.lstsq(past, errors, rcond=1e-7)[0]) ** 2).mean(axis=0)
        total = (errors**2).mean(axis=0)
        by_chance = total * past.shape[1] / len(rows)
        shares = (explained - by_chance) / (total + (_SLIGHT * terms.increment[terms.seen]) ** 2)
        return float(max(shares.max(), 0))

    @np.errstate(all="ignore")
    def prediction(self) -> Prediction:
        log = self.log
        errors, ahead = forecast_errors(self.twin, log)
        states = log.rows[:, : log.n]
        moves = states - states[np.arange(len(states)) - ahead]
        model, still = (
            np.sqrt([(each[log.used & (ahead == step + 1)] ** 2).mean(axis=0) for step in range(HORIZON)])
            for each in (errors, moves)
        )
        a = self.twin.body[0, :, : log.n]
        gain = self.twin.gain[0]
        first = np.atleast_2d(np.cov(self.errors[log.used].T))
        added = gain @ first @ gain.T
        spreads = [first.diagonal()]
        for _ in range(HORIZON - 1):
            added = a @ added @ a.T
            spreads.append(spreads[-1] + added.diagonal())
        return Prediction(model, still, np.sqrt(spreads))

    def as_dict(self) -> dict[str, Any]:
        """With the keys of `GuardedLqr.twin`."""
        body = self.body
        drive = self.drive
        load = self.load
        means = named(body[0], drive[0], load[0])
        return means | named(deviation(body[1]), deviation(drive[1]), deviation(load[1]), "_std")


def forecast_errors(twin: Twin, log: Log, horizon: int = HORIZON) -> tuple[Array, Indices]:
    """Each row's error when it is predicted from the commands alone, and over how many steps that was."""
    index = np.arange(len(log.rows))
    errors = np.zeros((len(index), log.n))
    rows = log.rows.copy()
    for turn in range(_ROUND):
        coasts = index // horizon % _ROUND == turn
        rows[:, WAKE - FLAGS] = COASTS * (coasts & (log.lengths > 0))
        errors[coasts] = _errors_of_all_states(twin, rows)[coasts]
    return errors, index % horizon + 1


def _errors_of_all_states(twin: Twin, rows: Array) -> Array:
    """Also of those that the filter is not shown."""
    return np.asarray(run_filters(twin._replace(differenced=0 * twin.differenced).packed(), rows)[0][0])


def _root(covariance: Array) -> Array:
    scale = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return np.asarray((scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))).T)
