"""From the controller's parameters to a control cycle. Needs no ROS."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Array, as_cost, as_vector
from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.timing import Timing
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.identification.bodies import seeded, seeded_leads
from tsod_lqr_ros.identification.prior import Prior
from tsod_lqr_ros.identification.request import Request
from tsod_lqr_ros.identification.seeding import load_offline
from tsod_lqr_ros.learning.bodies.learner import BodyLearner
from tsod_lqr_ros.learning.layout import Layout
from tsod_lqr_ros.learning.learner import Learner
from tsod_lqr_ros.learning.methods import METHODS, learner_of
from tsod_lqr_ros.learning.offline import OfflineSource, typical_sizes
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.learning.servos.learner import ServoLearner
from tsod_lqr_ros.learning.twin.sensors import unrevealed
from tsod_lqr_ros.learning.twin.simulator import Body
from tsod_lqr_ros.recordings.derivation import Derivation
from tsod_lqr_ros.recordings.fields import integer_range
from tsod_lqr_ros.settings.layout import layout_of, servos_of
from tsod_lqr_ros.settings.motion import arm_of, kind_of
from tsod_lqr_ros.settings.multirotor import rotor_learner
from tsod_lqr_ros.settings.parameters import ControllerParameters
from tsod_lqr_ros.settings.swing_up import swing_learner_of

_SUPPORTS = 0.5  # of the holding command, within which a safe command counts as support
_SHOVE_SECONDS = 0.5
_LEAST_SHOVE_STEPS = 10


def one_or_each(values: Sequence[float], default: float = 0.0) -> Any:
    """A list in which one value stands for all."""
    return list(values) if len(values) > 1 else values[0] if values else default


def _given(value: float) -> float | None:
    return None if value < 0 else value


def exploration_of(parameters: ControllerParameters) -> float | None:
    return _given(parameters.exploration)


def request_of(parameters: ControllerParameters, offline: bool = True) -> Request:
    """What to read from the offline data, or else from a recording of the robot itself."""
    p = parameters
    own = Request(
        p.state,
        p.command,
        p.period,
        p.offline_command_timeout,
        p.angles,
        p.operating_state,
        p.operating_command,
        p.msg_paths,
    )
    if not offline:
        return replace(own, fallen=_fallen(p))
    state, command = p.offline_state or p.state_names, p.offline_command or p.command
    for name, theirs, ours in (("state", state, p.state), ("command", command, p.command)):
        if len(theirs) != len(ours):
            raise TsodError(f"offline_{name} has {len(theirs)} entries, but {name} has {len(ours)}.")
    angles = [state[p.state.index(angle)] for angle in p.angles]
    return replace(own, state=state, command=command, angles=angles, time=p.offline_time, time_unit=p.offline_time_unit)


def _fallen(p: ControllerParameters) -> list[float]:
    """The bounds of the angles that are balanced."""
    envelope = envelope_of(p) if p.angles and p.state_min and p.state_max else None
    if envelope is None or envelope.angles is None:
        return []
    reach = np.abs([envelope.state_min, envelope.state_max] - envelope.operating_state).max(axis=0)
    return list(np.where(envelope.angles, reach, np.inf).tolist())


def envelope_of(parameters: ControllerParameters) -> Envelope:
    names = ["operating_state", "operating_command", "state_min", "state_max"]
    names += ["command_min", "command_max", "command_rate_max", "safe_command", "breakaway"]
    given = {name: getattr(parameters, name) for name in names if getattr(parameters, name)}
    angles = np.array([name in parameters.angles for name in parameters.state])
    return Envelope(
        len(parameters.state),
        len(parameters.command),
        angles=angles,
        holds=servos_of(parameters),
        resume_after=parameters.resume_after,
        **given,
    )


def options_of(parameters: ControllerParameters, prior: Prior) -> LearnerOptions:
    p = parameters
    return LearnerOptions(
        method=p.method,
        seed=p.seed,
        exploration=exploration_of(p),
        measurement_std=one_or_each(p.measurement_std) if p.measurement_std else None,
        forgetting=p.forgetting,
        hold_steps=p.hold_steps,
        delay_steps=prior.delay_steps if p.delay_steps < 0 else p.delay_steps,
        delta2=p.delta2,
        noise_std=_given(p.noise_std),
        stability_test=p.stability_test,
        max_radius=p.max_radius,
        max_cost=p.max_cost,
        max_samples=p.max_samples,
        layout=layout_of(p, prior.sources),
        velocity_commands=p.command_interface == "velocity",
        shove_steps=max(round(_SHOVE_SECONDS * p.rate), _LEAST_SHOVE_STEPS),
    )


def prior_of(parameters: ControllerParameters) -> Prior:
    """Reads the offline data, but only after the quick checks."""
    p, request = parameters, request_of(parameters)
    as_cost("q", p.q or 1.0, len(p.state), semi=True)
    as_cost("r", p.r or 1.0, len(p.command))
    envelope = envelope_of(p)
    prior = load_offline(p.offline, request, arm=bool(p.dynamics))
    prior.sources = [
        replace(source, m_delta=_given(p.m_delta), alpha=source.alpha if p.alpha < 0 else p.alpha)
        for source in prior.sources
    ]
    if p.dynamics and (p.method == "paper" or p.fallback_gain):
        prior.warnings.append(
            "With dynamics the belief is about the rigid bodies; method and fallback_gain have no say."
        )
    if 0 <= p.delay_steps < prior.delay_steps:
        prior.warnings.append(f"delay_steps is {p.delay_steps}, but the offline data shows {prior.delay_steps}.")
    if not (p.shadow or (p.command_min and p.command_max)):
        prior.warnings.append("The commands have no limits. Set command_min and command_max.")
    if not p.shadow and p.safe_action == "constant" and _drops(p, envelope):
        advice = "safe_action: hold" if p.dynamics else "safe_action: descend" if p.multirotor else "safe_command"
        prior.warnings.append(f"The safe command does not hold this robot up, so a fault will drop it. See {advice}.")
    return prior


def _drops(p: ControllerParameters, envelope: Envelope) -> bool:
    if (arm := arm_of(p, envelope, 0)) is not None:
        return p.is_effort_arm and arm.bodies.bears_weight() and not p.driver_adds_gravity
    holding = envelope.operating_command
    return bool((np.abs(envelope.safe_command - holding) > _SUPPORTS * np.abs(holding))[np.abs(holding) > 1e-9].any())


def cycle_of(
    parameters: ControllerParameters,
    prior: Prior,
    channels: dict[str, list[int]] | None = None,
    sim_time: bool = False,
    field_types: Mapping[str, str] | None = None,
) -> ControlCycle:
    """A node gives its `channels`. `field_types` gives the type of the command's fields, where it is known."""
    p, envelope = parameters, envelope_of(parameters)
    if field_types and not p.shadow:
        _keep_to_integers(envelope, Derivation.of_commands(p.command), field_types)
    sources, options = prior.sources, options_of(p, prior)
    _check_sensors(p, sources, options.layout)
    arm, costs = arm_of(p, envelope, options.delay_steps), (p.q or 1.0, p.r or 1.0)
    learner: Learner
    if p.swing_up and not p.shadow:
        learner = swing_learner_of(p, sources, options, envelope)
    elif arm is None:
        learner = rotor_learner(p, prior, options, envelope) or learner_of(sources, *costs, options)
    elif p.is_effort_arm:
        learner = BodyLearner(sources, *costs, options, seeded(arm, prior.logs, envelope.wraps))
    else:
        leads = seeded_leads(arm, p.command_interface, prior.logs, envelope.wraps)
        learner = ServoLearner(sources, *costs, options, arm, leads)
    cycle = ControlCycle(
        learner,
        Timing(p.period, p.trigger, sim_time, p.state_timeout, p.frozen_timeout, can_wait=channels is not None),
        envelope,
        names=p.state_names,
        command_names=p.command,
        channels=channels,
        shadow=p.shadow,
        fallback_gain=p.fallback_gain or None,
        kind=kind_of(p, learner, envelope),
    )
    if any(p.excitation):
        cycle.excitation = as_vector("excitation", one_or_each(p.excitation), len(p.command))
    return cycle


def _check_sensors(p: ControllerParameters, sources: list[OfflineSource], layout: Layout | None) -> None:
    if layout is None or not layout.hidden.any():
        return
    if p.method == "paper" or p.dynamics or p.multirotor:
        raise TsodError(
            "With method: paper, dynamics or multirotor, no state may be none. Write rate(POSITION) for a velocity."
        )
    body, n = Body(sources[0], layout.integrators), len(p.state)
    a = np.eye(n) + (body.lift @ body.rates @ body.middle + body.kinematics)[:, :n]
    refuse_unrevealed(a, p.unmeasured, typical_sizes(sources)[0][:n], p.state_names)


def refuse_unrevealed(a: Array, unmeasured: Sequence[int], size: Array, names: Sequence[str]) -> None:
    if (index := unrevealed(a, np.isin(np.arange(len(a)), unmeasured), size)) is not None:
        raise TsodError(f"The sensors cannot reveal {names[index]}, and it does not settle by itself. Measure it.")


def _keep_to_integers(envelope: Envelope, command: Derivation, field_types: Mapping[str, str]) -> None:
    for leaf, factors, offset in zip(command.leaves, *command.sending(), strict=True):
        if (limits := integer_range(field_types.get(leaf, ""))) and np.count_nonzero(factors) == 1:
            place = int(np.flatnonzero(factors)[0])
            ends = sorted((limit - offset) / factors[place] for limit in limits)
            envelope.keep_to_grid(place, abs(1 / factors[place]), -offset / factors[place], *ends)


def describe_source(source: OfflineSource, parameters: ControllerParameters) -> str:
    text = (
        f"S = {source.transitions}, λ_min(U_S) = {np.linalg.eigvalsh(source.precision)[0]:.3g}, "
        f"α_S = {source.alpha:.3g}"
    )
    return text + METHODS[parameters.method].remark(source, parameters.period)
