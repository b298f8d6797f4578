"""The model and the verdict of a log that needs the twin's fit."""

from dataclasses import replace

import numpy as np

from tsod_lqr_ros.arrays import MAX_DELAY_STEPS
from tsod_lqr_ros.identification.advice import EXCITE, missing_state
from tsod_lqr_ros.identification.align import MISTIMED
from tsod_lqr_ros.identification.fit import regressors_of, without_spikes
from tsod_lqr_ros.identification.result import OUTLIERS, Identification
from tsod_lqr_ros.identification.twin.posterior import MISFITS, Posterior
from tsod_lqr_ros.identification.validation import DRAWS, share_stabilised
from tsod_lqr_ros.learning.offline import OfflineSource, fit_source
from tsod_lqr_ros.learning.twin.findings import deviation
from tsod_lqr_ros.lqr.lapack import spectral_radius

_HELD = 0.95  # share of the models that the data allows
_MEASURABLE = 4.0  # deviations
_AGREES = 3.0  # deviations
_SETTLES = 0.99  # the largest pole
_HIDES_A_STATE = 3.0  # periods of lag, in a plant with no joints
_MOSTLY_OVER = 0.3  # of a period: a delay this much short of a whole one counts as whole


def _lacks_a_state(result: Identification, posterior: Posterior) -> bool:
    """In a plant with no joints, a long lag is a state in disguise."""
    found = result.data.findings
    lag = posterior.drive[0][0].min() / posterior.period
    hidden = not posterior.terms.has_joints and lag > _HIDES_A_STATE and found is not None and found.missing.any()
    return bool(hidden or posterior.misfit > MISFITS)


def overrules(posterior: Posterior, plain: Identification) -> bool:
    """Whether the twin knows better than least squares and its correction for noise."""
    assert plain.source is not None
    if not plain.usable:  # where noise hides even the joints, a twin too can settle on the wrong model
        return not (_lacks_a_state(plain, posterior) or (plain.noise_doubt and not posterior.terms.has_joints))
    body, deviations = posterior.body
    n = posterior.terms.n
    agree = (np.abs(body - plain.source.theta.T) < _AGREES * deviation(deviations)).all()
    return not (agree and max(map(spectral_radius, (body[:, :n], plain.source.a))) < _SETTLES)


def adopt(result: Identification, posterior: Posterior, plain: OfflineSource) -> None:
    """The source is the twin's body. The controller's own twin finds the drive again."""
    dataset = result.dataset
    body, deviations = posterior.body
    given = dataset.transitions.relative_to(result.request.operating_point())
    sane = without_spikes(given)
    lag, delay = posterior.drive[0][:2].min(axis=1) / dataset.period
    steps = min(int(delay + lag / 2 + _MOSTLY_OVER), MAX_DELAY_STEPS)
    transitions = given.part(sane)
    result.data = replace(result.data, transitions=transitions, delay_steps=steps, outliers=int((~sane).sum()))
    result.left_out[OUTLIERS] = result.data.outliers
    if dataset.is_uneven:
        kept = len(dataset.steps(dataset.period).time) - len(given.time)
        result.left_out[MISTIMED] = max(result.left_out[MISTIMED] - kept, 0)
        even = posterior.log.lengths[posterior.log.used].std() < 1e-9
        result.warnings.append(
            f"The rows are unevenly timed: {kept} steps {MISTIMED}. The twin's fit uses them, "
            + ("and finds that only the stamps are uneven." if even else "each at its own length.")
        )
    result.left_out = +result.left_out
    regressors = regressors_of(transitions)
    errors = transitions.following - regressors @ body.T
    load, doubt = posterior.load
    loaded = (np.abs(load) > _MEASURABLE * deviation(doubt)).any() or plain.offset.any()
    source = result.source = replace(
        fit_source(regressors, transitions.following, with_offset=True),
        theta=body.T,
        offset=errors.mean(axis=0) * loaded,
        noise_std=np.minimum(errors.std(axis=0), plain.noise_std),
    )
    result.posterior = posterior
    result.standard_error = deviation(deviations)
    result.prediction = posterior.prediction()
    found = result.data.findings
    noisy = ", ".join(np.array(result.request.state)[found.noisy]) if found is not None else ""
    said = ["Least squares would misread this log, so the twin was fitted.", *_flaws(result, posterior)]
    result.warnings.append(" ".join(said + [f"The sensors of {noisy} are noisy."] * bool(noisy)))
    if _lacks_a_state(result, posterior):
        missing = found.missing if found is not None and found.missing.any() else posterior.terms.seen
        result.problems += missing_state(result, missing)
    elif reason := _doubt(result, source, posterior):
        result.problems += [f"The sensor noise of {noisy} leaves the model in doubt."] * bool(noisy) + [reason]
        if found is not None and found.missing.any():
            result.problems.append("Or a state is missing, which `identify --add-hidden` may find.")


def _doubt(result: Identification, source: OfflineSource, posterior: Posterior) -> str:
    n = posterior.terms.n
    body, deviations = posterior.body
    if (unclear := ~(np.abs(source.b) > 2 * _MEASURABLE * deviation(deviations)[:, n:]).any(axis=0)).any():
        names = ", ".join(np.array(result.request.command)[unclear])
        return f"Too little excitation: the effect of {names} is lost in the noise. {EXCITE}"
    if (held := share_stabilised(source, posterior.likely_bodies(DRAWS))) < _HELD:
        return (
            f"The log cannot tell very different models apart, as often under feedback: the gain of the best fails on "
            f"{1 - held:.0%} of those that fit. Record again with stronger random excitation, held for several "
            "periods at a time, or for longer."
        )
    for rival in posterior.rivals:
        if not share_stabilised(source, rival[None]):
            poles = " or ".join(f"{np.abs(np.linalg.eigvals(each[:, :n])).max():.3f}" for each in (body, rival))
            return f"The log cannot tell two very different models apart, whose largest pole is {poles}. {EXCITE}"
    return ""


def _flaws(result: Identification, posterior: Posterior) -> list[str]:
    values, deviations = posterior.drive
    said = []
    late = values[:2].sum(axis=0), deviation(deviations[:, :2].sum(axis=1))
    kinds = {
        "acts {:.3g} ms late": (1000 * late[0], 1000 * late[1]),
        "has a dead zone of {:.3g}": (values[2], deviation(deviations[:, 2])),
        "meets a dry friction of {:.3g}": (values[3], deviation(deviations[:, 3])),
    }
    for index, name in enumerate(result.request.command):
        parts = [
            words.format(value[index]) for words, (value, doubt) in kinds.items() if value[index] > 3 * doubt[index]
        ]
        said += [f"{name} {', and '.join(parts)}."] * bool(parts)
    return said
