"""The control cycle in shadow mode over a recording."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.timing import Moment
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.identification.align import Transitions
from tsod_lqr_ros.lqr.policy import predict

_POINTS = 200
_BREAK = 2  # periods put between transitions that do not follow each other


class Replay(NamedTuple):
    """The curves have one entry per window of transitions."""

    time: Array
    models: Array
    gains: Array
    errors: Array  # root mean square, before learning from each transition
    offline_errors: Array  # of the model that it started from
    offline_model: Array  # that model
    held_back: dict[str, float]  # the share of the windows for each reason


def replay(cycle: ControlCycle, transitions: Transitions, progress: Callable[[str], None]) -> Replay:
    """`cycle` must be in shadow mode, triggered by the state, with one channel."""
    learner, period = cycle.learner, cycle.timing.period
    first_model, first_load = learner.model, learner.load
    window = max(math.ceil(len(transitions.time) / _POINTS), 10)
    cycle.activate(Moment(0.0, 0.0))
    reasons: list[str] = []
    points, errors, clock, scored = [], [], 0.0, 0

    def tick(state: Array) -> None:
        now = Moment(clock, clock)
        cycle.state.receive_whole(state, now)
        cycle.advance(now)

    for index, (_, state, command, following, follows) in enumerate(zip(*transitions, strict=True)):
        if not follows:
            clock += _BREAK * period
            tick(state)
            cycle.learn()
        cycle.observed.receive(range(learner.m), command.tolist(), clock)
        clock += period
        tick(following)
        pending, learnt = learner.transition, learner.counts.learnt
        unflown = learner.model - learner.policy.model  # the judge may keep a policy whose model is older
        cycle.learn()
        if index % window == window - 1:
            reasons.append(learner.held_back())
            progress(f"replaying: {index / len(transitions.time):.0%}")
        if pending is not None and learner.counts.learnt > learnt:
            error = learner.error - (learner.error != 0) * unflown.dot(pending[0])
            errors.append((error, pending[1] - predict(first_model, first_load, pending[0])))
            scored += 1
        if errors and (len(errors) == window or index == len(transitions.time) - 1):
            own, offline = np.sqrt(np.mean(np.square(errors), axis=0))
            points.append((scored * period, learner.model, learner.policy.gain, own, offline))
            errors = []
    if not points:
        raise TsodError(f"The recording has no transition to learn from. The last status was '{cycle.status}'.")
    time, models, gains, own, offline = map(np.array, zip(*points, strict=True))
    kinds = [re.sub(r"\d+", "", reason) for reason in reasons]  # each kind is told with its last figures
    latest = {kind: reason for kind, reason in zip(kinds, reasons, strict=True) if reason}
    held_back = {reason: kinds.count(kind) / len(kinds) for kind, reason in latest.items()}
    return Replay(time, models, gains, own, offline, first_model, held_back)
