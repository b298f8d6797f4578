"""The start of the day of a robot that swings up: from hanging until it has stood."""

from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.check.wiring import Wiring
from tsod_lqr_ros.control.kinds.swing_up import SwingUp
from tsod_lqr_ros.control.status import Mode
from tsod_lqr_ros.study.closed_loop import ClosedLoop

FAILED = "in the swing-up"
_MOST_CYCLES = 300  # small swings


class Rise(NamedTuple):
    attempts: int
    failure: str  # empty if it stands


def rise(loop: ClosedLoop, kind: SwingUp, wiring: Wiring, point: Array) -> Rise:
    """`point` is the file's [x; u] less the plant's."""
    cycle, hardware, model = loop.cycle, loop.hardware, kind.learner.swing
    n = len(model.rest)
    state_offset, command_offset = np.split(point, [2 * n])
    origin = (cycle.envelope.operating_state - state_offset)[:n] - model.bodies.chain.pose
    hardware.place(np.append(origin + model.rest, np.zeros(n)))
    attempts = 0
    for _ in range(round(_MOST_CYCLES * model.cycle / model.period)):
        loop.control(wiring(hardware.measured + state_offset, loop.now.clock))
        loop.coast(load=-command_offset)
        attempts = max(attempts, kind.attempts)
        pose = hardware.state[:n] - origin
        if (ended := (pose <= model.limits.low) | (pose >= model.limits.high)).any():
            return Rise(attempts, f"{FAILED}, {kind.learner.joints[ended.argmax()]} met its end")
        if cycle.status.mode in (Mode.TRIPPED, Mode.STOPPED):
            return Rise(attempts, f"{FAILED}, {cycle.status.cause}")
        if attempts and not kind.attempts:
            return Rise(attempts, "")
    return Rise(attempts, f"{FAILED}, it never stood")
