"""From the controller's parameters to the learner of a robot that swings up."""

import numpy as np

from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.kinds.swing_up import falling_states
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.files import existing
from tsod_lqr_ros.identification.swing_up import Swing, load_swing
from tsod_lqr_ros.learning.offline import OfflineSource
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.learning.swing.learner import SwingLearner
from tsod_lqr_ros.learning.swing.model import Limits, SwingModel
from tsod_lqr_ros.settings.meanings import out_of_order
from tsod_lqr_ros.settings.parameters import ControllerParameters


def swing_learner_of(
    p: ControllerParameters, sources: list[OfflineSource], options: LearnerOptions, envelope: Envelope
) -> SwingLearner:
    if p.method == "paper" or p.dynamics or p.multirotor or p.command_interface != "effort" or p.resume_after:
        raise TsodError(
            "swing_up is for efforts, and cannot go with method: paper, dynamics, multirotor or resume_after."
        )
    swing = load_swing(existing(p.swing_up))
    _check_signals(p, swing)
    model = SwingModel(swing.chain, swing.driven, swing.plan.points[0], _limits(swing, envelope), p.period)
    wraps = np.zeros(len(p.state), dtype=bool) if envelope.angles is None else envelope.angles
    for joint in np.flatnonzero(model.revolves & ~wraps[: len(swing.joints)]):
        raise TsodError(
            f"{swing.joints[joint]} may turn right round as it falls. Name '{p.state[joint]}' in angles, "
            "and give it no bound as far as π."
        )
    return SwingLearner(sources, p.q or 1.0, p.r or 1.0, options, model, swing.plan, swing.joints)


def _check_signals(p: ControllerParameters, swing: Swing) -> None:
    joints, n = swing.joints, len(swing.joints)
    driven = [joints[joint] for joint in swing.driven]
    needs = (
        f"{p.swing_up} needs the measured positions of {', '.join(joints)} as the state, then their velocities, "
        f"and an effort for {', '.join(driven)} as the command."
    )
    if (len(p.state), len(p.command)) != (2 * n, len(driven)) or min(p.unmeasured, default=n) < n:
        raise TsodError(needs)
    if text := out_of_order(p.state, joints, is_state=True) or out_of_order(p.command, driven, is_state=False):
        raise TsodError(f"'{text}' is out of order. {needs}")


def _limits(swing: Swing, envelope: Envelope) -> Limits:
    """The tighter of the description's and the parameters'. The chain's pose stands for the operating state."""
    n, pose = len(swing.joints), swing.chain.pose
    effort = np.minimum(envelope.command_max, -envelope.command_min)
    if not (np.isfinite(effort) & (effort > 0)).all():
        raise TsodError("swing_up needs a command_min below zero and a command_max above it, for each command.")
    falls = falling_states(envelope, ~np.isin(np.arange(n), swing.driven))
    below = np.where(falls, np.inf, envelope.operating_state - envelope.state_min)
    above = np.where(falls, np.inf, envelope.state_max - envelope.operating_state)
    shift = np.where(falls[:n], 0.0, pose - envelope.operating_state[:n])  # a motor's ends stay where they are
    low = np.maximum(swing.low + shift, pose - below[:n])
    high = np.minimum(swing.high + shift, pose + above[:n])
    limits = Limits(low, high, np.min([swing.speed, below[n:], above[n:]], axis=0), effort)
    if misfit := limits.why_not_between(swing.plan.points[0], pose, swing.joints):
        raise TsodError(f"No swing-up fits: {misfit}.")
    return limits
