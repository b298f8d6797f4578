"""Finds where a robot hangs, and a first plan, with no guess from the user."""

from collections.abc import Iterator

import numpy as np

from tsod_lqr_ros.arrays import Array, Indices
from tsod_lqr_ros.learning.bodies.model import RigidBodies
from tsod_lqr_ros.learning.swing.fit import Belief
from tsod_lqr_ros.learning.swing.model import Limits, SwingModel
from tsod_lqr_ros.learning.swing.plan import HELD, Misfit, Plan, misfit_of, optimised
from tsod_lqr_ros.learning.swing.tracker import linearised, tracking_of

_CYCLES = (1.5, 2.0, 2.5, 3.0, 4.0, 5.5, 8.0)  # the durations that are tried, in small swings
_GUESSES = 4  # for each duration
_ENOUGH = 3  # durations for which a plan fits
_POINTS = 12, 14  # of a plan: those that any has, and those for each cycle
_TIPPED = 0.03  # rad or m
_SLIDING_STEPS = 3000


def rest_of(bodies: RigidBodies, driven: Indices, limits: Limits) -> Array:
    """Where it ends if it falls with its motors off. A driven joint that would meet its end is held instead."""
    pose = bodies.chain.pose
    free = np.ones(bodies.n, dtype=bool)
    while True:
        rest = _lowest(bodies, free)
        hinges = np.abs(bodies.chain.spread).T.dot(bodies.chain.slides) == 0
        turned = rest + 2 * np.pi * np.array([[0], [-1], [1]]) * hinges
        inside = (limits.low < turned) & (turned < limits.high)
        rest = np.choose(np.where(inside, np.abs(turned - pose), np.inf).argmin(axis=0), turned)
        if not (meets := free & ~inside.any(axis=0) & np.isin(np.arange(bodies.n), driven)).any():
            return rest
        free &= ~meets


def _lowest(bodies: RigidBodies, free: Array) -> Array:
    """By sliding down the potential from a tipped pose. A joint that nothing pulls stays where it is."""
    pose = bodies.chain.pose
    inertia = bodies.inertia(pose, bodies.described).diagonal()
    tips = _TIPPED * np.random.default_rng(0).uniform(0.5, 1, bodies.n)
    pull = np.abs(bodies.holding(pose + tips, bodies.described) / inertia)
    free = free & (pull > 1e-6 * pull.max())
    rest = pose + tips * free
    rate = 0.2 * _TIPPED / max(pull.max(), 1e-300) / inertia * free
    for _ in range(_SLIDING_STEPS):
        rest -= (rate * bodies.holding(rest, bodies.described)).clip(-_TIPPED, _TIPPED)
    return np.asarray(rest.round(6))


def _guesses(model: SwingModel, cycles: float, rng: np.random.Generator) -> Iterator[Plan]:
    """Swings that grow until the last one ends upright, either way round, beside a waving of the driven joints."""
    goal = model.bodies.chain.pose
    share = np.linspace(0, 1, round(_POINTS[0] + _POINTS[1] * cycles) - 2 * HELD)[:, None]
    for number in range(_GUESSES):
        way = goal - model.rest
        way -= 2 * np.pi * np.sign(way) * (model.revolves & (np.abs(way) > 2)) * (number % 2)
        phase = 2 * np.pi * cycles * rng.uniform(0.4, 0.9) * (1 - share)
        rising = way * share**2 * np.cos(phase)
        waving = np.sin(np.pi * share) * np.sin(phase + rng.uniform(0, 2 * np.pi)) * model.size
        path = model.rest + rising + waving * np.isin(np.arange(len(goal)), model.driven)
        yield Plan(cycles * model.cycle, np.vstack(([model.rest] * HELD, path, [model.rest + way] * HELD)))


def risk_of(model: SwingModel, belief: Belief, plan: Plan) -> float:
    """How near the limits a robot comes that is one deviation off the belief, by the closed loop's linear model."""
    tracking = tracking_of(model, belief.mean, plan)
    motions, n = tracking.motions, len(model.size)
    by_effort = linearised(model, belief.mean, motions)[1]
    kicks = -model.period * by_effort @ (model.bodies.regressor(motions)[..., :-1] @ belief.root)
    errors = np.zeros((len(motions) + 1, tracking.a.shape[1], belief.root.shape[1]))
    for step, loop in enumerate(tracking.a + tracking.b @ tracking.gains):
        errors[step + 1] = loop @ errors[step]
        errors[step + 1, : 2 * n] += kicks[step]
    deviations = np.linalg.norm(errors[1:], axis=2)
    efforts = (np.abs(tracking.efforts) + np.linalg.norm(tracking.gains @ errors[:-1], axis=2)) / model.effort
    return float(efforts.max() + (deviations[:, :n] / model.size).max())


def searched(model: SwingModel, belief: Belief) -> tuple[Plan, Misfit]:
    """Of the plans that fit the limits, that of the least risk. If none fits, the one that comes nearest."""
    rng = np.random.default_rng(0)
    tried: list[tuple[Plan, Misfit]] = []
    for cycles in _CYCLES:
        plans = [optimised(model, belief.mean, guess, rough=True) for guess in _guesses(model, cycles, rng)]
        tried += [(plan, misfit_of(model, belief.mean, plan)) for plan in plans]
        fitting = [each for each in tried if each[1].share <= 1]
        if len({plan.seconds for plan, _ in fitting}) >= _ENOUGH:
            break
    if fitting:
        return min(fitting, key=lambda each: risk_of(model, belief, each[0]))
    return min(tried, key=lambda each: each[1].share)
