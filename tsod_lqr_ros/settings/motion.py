"""From the controller's parameters to what follows its reference."""

import re

import numpy as np

from tsod_lqr_ros.arrays import as_vector
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.motion.arm import ArmFollower
from tsod_lqr_ros.control.motion.chain import Chain
from tsod_lqr_ros.control.motion.follower import Follower
from tsod_lqr_ros.control.motion.pace import find_pairs, pace_of
from tsod_lqr_ros.control.motion.reference import Reference
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.files import existing
from tsod_lqr_ros.identification.dynamics import load_dynamics
from tsod_lqr_ros.learning.learner import Learner
from tsod_lqr_ros.settings.parameters import ControllerParameters

_A_PLACE = re.compile(r"position|pose|orientation|translation|angle", re.IGNORECASE)


def reference_signals(p: ControllerParameters) -> dict[int, str]:
    if p.reference and len(p.reference) != len(p.state):
        raise TsodError(
            f"reference has {len(p.reference)} entries, but state has {len(p.state)}. Write none for the rest."
        )
    return {place: text for place, text in enumerate(p.reference) if text.lower() != "none"}


def chain_for(p: ControllerParameters) -> Chain | None:
    """None in shadow mode, where there is no reference to be relative to."""
    if not p.dynamics or p.shadow:
        return None
    chain, joints = load_dynamics(existing(p.dynamics))
    named = [re.sub(r".*\[['\"]?|['\"]?\]$", "", text) for text in p.state]
    if (len(p.state), len(p.command)) != (2 * len(joints), len(joints)) or (
        set(named) == set(joints) and named != 2 * joints
    ):
        raise TsodError(
            f"{p.dynamics} needs the positions of {', '.join(joints)} as the state, then their velocities, "
            "and one effort for each as the command."
        )
    return chain


def follower_of(p: ControllerParameters, learner: Learner, envelope: Envelope, chain: Chain | None) -> Follower:
    if not p.smooth_reference:
        if chain or reference_signals(p) or p.reference_timeout:
            raise TsodError("dynamics, reference and reference_timeout need smooth_reference.")
        return Follower(learner, envelope, p.period)
    pairs = (np.arange(learner.m), learner.m + np.arange(learner.m)) if chain else find_pairs(learner, p.period)
    pace = pace_of(learner, envelope, p.period, pairs)
    for name in ("speed", "acceleration"):
        given = as_vector(f"reference_{name}", np.squeeze(getattr(p, f"reference_{name}") or 0.0), learner.n)
        getattr(pace, name)[given > 0] = given[given > 0]
    # Whatever may be a speed must come to rest, so only what is plainly a place is held.
    holds = np.array([bool(_A_PLACE.search(text)) and "rate(" not in text for text in p.state])
    holds[[*pairs[0], *envelope.holds.values()]] = True
    reference = Reference(pace, envelope, p.period, p.reference_timeout, ~holds)
    if chain:
        return ArmFollower(learner, envelope, reference, chain, p.period)
    return Follower(learner, envelope, p.period, reference)
