"""What a log's twin says of the robot, in the user's units and at the user's period."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Array, Indices
from tsod_lqr_ros.identification.twin.fit import Errors
from tsod_lqr_ros.identification.twin.log import Log
from tsod_lqr_ros.identification.twin.search import Found
from tsod_lqr_ros.identification.twin.terms import DRIVE
from tsod_lqr_ros.identification.validation import HORIZON, Prediction
from tsod_lqr_ros.learning.twin.kernel import COASTS, FLAGS, WAKE, run_filters
from tsod_lqr_ros.learning.twin.model import Twin

MISFITS = 0.5  # as `Portrait.misfit`: beyond this the twin lacks something that matters
_SMALL = 1e-3  # of a deviation, so that the slopes are those at the mean
_BIASING = 0.02  # share of the errors' foreseeable energy that is taken to have moved each parameter
_ROUND = 4  # horizons, in one of which the filter coasts
_CAUTION = 2.0  # times the deviations, for a verdict
_LAGS, _SLIGHT = 4, 0.02  # of the errors' past; and strides, below which errors bias nothing


def forecast_errors(twin: Twin, log: Log, horizon: int = HORIZON) -> tuple[Array, Indices]:
    """Each row's error when it is predicted from the commands alone, and over how many steps that was."""
    twin, index = twin._replace(differenced=0 * twin.differenced), np.arange(len(log.rows))
    errors, rows = np.zeros((len(index), log.n)), log.rows.copy()
    for turn in range(_ROUND):
        coasts = index // horizon % _ROUND == turn
        rows[:, WAKE - FLAGS] = COASTS * (coasts & (log.lengths > 0))
        errors[coasts] = run_filters(twin.packed(), rows)[0][0, coasts]
    return errors, index % horizon + 1


def _root(covariance: Array) -> Array:
    scale = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return np.asarray((scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))).T)


class Portrait:
    def __init__(self, found: Found, period: float) -> None:
        self.log, self.terms, self.theta, self.period = found.log, found.fit.terms, found.fit.theta, period
        self.rivals = [self._body(rival.terms.bodies(rival.theta[None], self._ratio))[0] for rival in found.rivals]
        widening = (1 + _BIASING * self.misfit * self.log.used.sum()) ** 0.5
        self._narrow = widening * _root(found.narrow)
        self._directions = np.vstack((widening * _root(found.covariance), self.terms.roughness(self.theta)))
        self.twin = self.terms.twins(self.theta[None])
        self.errors = run_filters(self.twin._replace(differenced=0 * self.twin.differenced).packed(), self.log.rows)[0][
            0
        ]

    @property
    def _ratio(self) -> float:
        return self.period / self.log.period

    @staticmethod
    def _body(bodies: Array) -> Array:
        return bodies[..., :-1]

    def spread(self, quantity: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Of a function of stacked θs: its value, and deviations whose squares sum to its variance."""
        values = quantity(self.theta + _SMALL * np.vstack((0 * self.theta, self._directions)))
        return values[0], (values[1:] - values[0]) / _SMALL

    @cached_property
    def body(self) -> tuple[Array, Array]:
        """[A B], as `spread` gives it."""
        return self.spread(lambda thetas: self._body(self.terms.bodies(thetas, self._ratio)))

    def likely_bodies(self, count: int) -> Array:
        draws = np.random.default_rng(0).standard_normal((count, len(self._narrow)))
        return self._body(self.terms.bodies(self.theta + _CAUTION * draws @ self._narrow, self._ratio))

    @cached_property
    def drive(self) -> tuple[Array, Array]:
        """(4, m) in the order of DRIVE, with times in seconds, as `spread` gives it."""
        units = np.array([[self.log.period], [self.log.period], [1], [1]])
        return self.spread(lambda thetas: self.terms.drives(thetas).swapaxes(0, 1) * units)

    def in_commands(self, motions: Array, pushes: Array) -> Array:
        """The commands that do most nearly what each of `pushes`, (θs, n), does."""
        terms = self.terms
        effects = motions[:, : terms.n, terms.n : -1] * terms.effort / terms.stride[:, None]
        return np.asarray((np.linalg.pinv(effects, 1e-6) @ (pushes / terms.stride)[..., None])[..., 0] * terms.effort)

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
        terms, rows = self.terms, np.flatnonzero(self.log.used)
        signals, errors = (
            (self.log.signals - terms.mean) / terms.size,
            Errors(terms.with_(echoes=True), self.theta, self.log).left,
        )
        limit = 5 * np.quantile(np.abs(errors), 0.9, axis=0) + 1e-300
        errors = np.clip(errors, -limit, limit)
        past = np.hstack([signals[rows, terms.n :], *(signals[rows - lag] for lag in range(1, _LAGS + 1))])
        explained = ((past @ np.linalg.lstsq(past, errors, rcond=1e-7)[0]) ** 2).mean(axis=0)
        total = (errors**2).mean(axis=0)
        shares = (explained - total * past.shape[1] / len(rows)) / (total + (_SLIGHT * terms.stride[terms.seen]) ** 2)
        return float(max(shares.max(), 0))

    @np.errstate(all="ignore")
    def prediction(self) -> Prediction:
        log, (errors, ahead) = self.log, forecast_errors(self.twin, self.log)
        states, a, gain = log.rows[:, : log.n], self.twin.body[0, :, : log.n], self.twin.gain[0]
        moves = states - states[np.arange(len(states)) - ahead]
        model, still = (
            np.sqrt([(each[log.used & (ahead == step + 1)] ** 2).mean(axis=0) for step in range(HORIZON)])
            for each in (errors, moves)
        )
        first = np.atleast_2d(np.cov(self.errors[log.used].T))
        added, spreads = gain @ first @ gain.T, [first.diagonal()]
        for _ in range(HORIZON - 1):
            added = a @ added @ a.T
            spreads.append(spreads[-1] + added.diagonal())
        return Prediction(model, still, np.sqrt(spreads))

    def as_dict(self) -> dict[str, Any]:
        """With the keys of `GuardedLqr.twin`."""
        n, found = self.terms.n, dict[str, Any]()
        parts = [[value, deviation(deviations)] for value, deviations in (self.body, self.drive, self.load)]
        for suffix, body, drive, load in zip(("", "_std"), *parts, strict=True):
            values = {"A": body[:, :n], "B": body[:, n:], **dict(zip(DRIVE, drive, strict=True)), "load": load}
            found |= {name + suffix: value.tolist() for name, value in values.items()}
        return found


def deviation(deviations: Array) -> Array:
    return np.asarray(np.sqrt((deviations**2).sum(axis=0)))
