"""Fits a dataset and judges it: is it good enough to control from, and what should be recorded next?"""

from collections import Counter
from dataclasses import replace

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.identification.advice import EXCITE, missing_state
from tsod_lqr_ros.identification.dataset import Dataset
from tsod_lqr_ros.identification.fit import clean, offset_is_significant, regressors_of
from tsod_lqr_ros.identification.history import Corrected, Findings
from tsod_lqr_ros.identification.request import Request
from tsod_lqr_ros.identification.result import OUTLIERS, Identification
from tsod_lqr_ros.identification.twin.need import misleads, posterior_of
from tsod_lqr_ros.identification.twin.search import Progress
from tsod_lqr_ros.identification.twin_verdict import adopt, overrules
from tsod_lqr_ros.identification.validation import Prediction, drawn, held_out_prediction, share_stabilised
from tsod_lqr_ros.learning.offline import (
    OfflineSource,
    fit_source,
    independent_share,
    least_squares,
    typical_sizes,
)

_TRANSITIONS_PER_UNKNOWN = 5
_LEAST_COMMAND_CHANGES = 5
_NO_EXCITATION = 1e-9  # share of a signal's variance that is its own
_WEAK_EXCITATION = 0.02
_MEASURABLE = 4.0  # standard errors
_CONTRADICTS = 6.0  # standard errors of the jackknife, whose tails are heavy
_CORRELATED = 0.3
_HELD = 0.95  # share of the models that the data allows
_NEGLIGIBLE, _SLIGHT = 0.02, 0.12  # of a typical step


def identify(dataset: Dataset, request: Request, progress: Progress = lambda _: None) -> Identification:
    if request.hidden.any():
        raise TsodError(
            "A model cannot be fitted to a state that is none. Give a simulator's data, with offline_state."
        )
    point = request.operating_point()
    progress(f"fitting {len(dataset.transitions.time)} transitions")
    data = clean(dataset.transitions.relative_to(point), dataset.has_rates)
    left_out = dataset.left_out + Counter({OUTLIERS: data.outliers})
    result = Identification(request, dataset, data, list(dataset.warnings), left_out=left_out)
    regressors = regressors_of(data.transitions)
    if len(regressors) < (needed := _TRANSITIONS_PER_UNKNOWN * (len(point) + 1)):
        result.problems.append(
            f"There are {len(regressors)} transitions, and at least {needed} are needed. "
            "Record for longer, with states and commands at the same time."
        )
    elif _is_excited(result, regressors):
        result = _fitted(result, regressors, progress)
    result.warnings += dataset.losses(result.left_out)
    return result


def _fitted(blank: Identification, regressors: Array, progress: Progress) -> Identification:
    plain = replace(blank, warnings=list(blank.warnings), problems=[])
    _fit(plain, regressors)
    assert plain.source is not None
    if not misleads(blank.dataset, blank.data, plain.source):
        return plain
    if _from_shorter_steps(plain):
        return plain
    posterior = posterior_of(blank.dataset, blank.request, progress=progress)
    if posterior is None:
        uneven = "The rows are too unevenly timed. Log at a steady rate, with the sensors' stamps."
        plain.problems += [uneven] * blank.dataset.is_uneven
    elif overrules(posterior, plain):
        adopt(blank, posterior, plain.source)
        return blank
    return plain


def _from_shorter_steps(result: Identification) -> bool:
    """Feedback within a period biases its fit. If the log's own steps are sound, their model is taken several times."""
    dataset, request, source = result.dataset, result.request, result.source
    own, count = dataset.own_period, round(dataset.period / dataset.own_period)
    if source is None or count < 2 or abs(count * own / dataset.period - 1) > 0.01:
        return False
    steps = replace(dataset, transitions=dataset.steps(own), period=own)
    data = clean(steps.transitions.relative_to(request.operating_point()), dataset.has_rates)
    short = Identification(request, steps, data, [])
    if not _is_excited(short, regressors_of(data.transitions)):
        return False
    _fit(short, regressors_of(data.transitions))
    if short.source is None or short.standard_error is None or not short.usable or misleads(steps, data, short.source):
        return False
    n, size = len(source.a), len(source.theta) + 1
    step = np.vstack((np.column_stack((short.source.theta.T, short.source.offset)), np.eye(size)[n:]))
    whole = np.linalg.matrix_power(step, count)[:n]
    result.source = replace(source, theta=whole[:, :-1].T, offset=whole[:, -1])
    result.standard_error, result.problems = count * short.standard_error, []
    result.data.delay_steps = round(data.delay_steps / count)
    return True


def _is_excited(result: Identification, regressors: Array) -> bool:
    names, n = result.request.names, len(result.request.state)
    changes = (np.diff(regressors, axis=0) != 0).sum(axis=0)
    centred = regressors - regressors.mean(axis=0)
    gram = centred.T @ centred
    constant = np.diag(gram) <= 1e-22 * np.einsum("ij,ij->j", regressors, regressors)
    gram[constant] = gram[:, constant] = 0
    shares = result.excitation = np.minimum(independent_share(gram), 1.0)
    rare = ~constant & (changes < _LEAST_COMMAND_CHANGES) & (np.arange(len(names)) >= n)
    for lacking, words in (
        (constant, "No excitation: {} stays constant."),
        (rare, f"Too little excitation: {{}} changes fewer than {_LEAST_COMMAND_CHANGES} times."),
        (~constant & (shares < _NO_EXCITATION), "No independent excitation: {} follows from the other signals."),
    ):
        if lacking.any():
            result.problems.append(words.format(", ".join(np.array(names)[lacking])))
    twins = np.flatnonzero(~constant[n:] & (shares[n:] < _NO_EXCITATION)) + n
    if len(twins) > 1 and np.linalg.matrix_rank(np.corrcoef(regressors[:, twins].T), 1e-9) == 1:
        factors = gram[twins[0], twins[0]] / gram[twins[0], twins]
        parts = [
            names[i] if abs(f - 1) < 1e-6 else f"{f:.6g} * {names[i]}" for i, f in zip(twins, factors, strict=True)
        ]
        result.problems.append(f"If these are one command, sent to several fields, write it as '{', '.join(parts)}'.")
    if result.problems:
        result.problems.append(EXCITE + (" Leave out states that cannot move." if constant[:n].any() else ""))
    return not result.problems


def _fit(result: Identification, regressors: Array) -> None:
    transitions, history, found = result.data.transitions, result.data.history, result.data.findings
    source = fit_source(regressors, transitions.following, with_offset=True)
    mean, eye = regressors.mean(axis=0), np.eye(regressors.shape[1])
    leverage = 1 / len(regressors) + mean @ least_squares(source.precision, eye) @ mean
    significant = offset_is_significant(source.offset, source.noise_std, leverage, typical_sizes([source])[1])
    if not significant and independent_share(regressors.T @ regressors).min() > _NO_EXCITATION:
        source = fit_source(regressors, transitions.following)
    result.source = plain = source
    result.standard_error = plain_error = np.outer(
        source.noise_std, np.sqrt(np.diag(least_squares(source.precision, eye)))
    )
    biased = found is not None and not found.missing.any() and (found.noisy.any() or found.also is not None)
    if found is not None and found.missing.any():
        result.problems += missing_state(result, found.missing, found.noisy)
    elif history is not None and found is not None and biased:
        source = _correct(result, source, history.corrected(found.delay, found.also, with_errors=True), found)
    with np.errstate(all="ignore"):
        result.prediction = held_out_prediction(transitions, source, refit=source is plain)
    if result.usable:
        _judge_commands(result, source, plain_error if source is plain else result.standard_error)
        _judge_prediction(result, result.prediction)
    if source is plain:
        _judge_residuals(result, transitions.following - regressors @ source.theta - source.offset, source)


def _correct(result: Identification, plain: OfflineSource, fit: Corrected, found: Findings) -> OfflineSource:
    """The corrected fit is far less certain, so it replaces the plain one only where it contradicts it."""
    errors, source = np.sqrt((fit.deviations**2).sum(axis=0)), plain
    size, step = typical_sizes([plain])
    matters = np.abs(plain.theta - fit.theta) > np.maximum(
        _CONTRADICTS * errors[:-1], _NEGLIGIBLE * step / size[:, None]
    )
    if matters.any():
        offset = fit.offset * (np.abs(fit.offset) > _MEASURABLE * errors[-1]).any()
        source = result.source = replace(
            plain,
            theta=fit.theta,
            offset=offset,
            precision=fit.precision,
            noise_std=fit.noise_std,
            transitions=fit.transitions,
        )
        result.standard_error = errors[:-1].T
    else:  # the plain fit's own errors leave out its bias
        assert result.standard_error is not None
        result.standard_error = np.hypot(result.standard_error, (plain.theta - fit.theta).T)
    if found.also is not None and matters.any() and not result.dataset.has_rates:
        first, last = sorted((found.delay, found.also))
        result.warnings.append(
            f"A command acts partly after {first} periods, partly after {last}. B is its whole effect."
        )
    if found.noisy.any():
        names = ", ".join(np.array(result.request.state)[found.noisy])
        if (held := share_stabilised(source, drawn(fit.theta, fit.deviations[:, :-1]))) < _HELD:
            result.noise_doubt = True
            result.problems.append(
                f"The sensor noise of {names} leaves the model in doubt: its gain fails on {1 - held:.0%} of the "
                "models that fit the data. Record again with stronger random excitation, held for several periods "
                "at a time, or for longer."
            )
        elif matters.any():
            result.warnings.append(f"The sensors of {names} are noisy. The fit is corrected for that.")
    return source


def _judge_commands(result: Identification, source: OfflineSource, error: Array) -> None:
    assert result.excitation is not None
    names, n = np.array(result.request.command), len(error)
    unclear = ~(np.abs(source.b) > _MEASURABLE * error[:, n:]).any(axis=0)
    if unclear.any():
        result.problems.append(
            f"Too little excitation: the effect of {', '.join(names[unclear])} is lost in the noise. {EXCITE}"
        )
    if (weak := ~unclear & (result.excitation[n:] < _WEAK_EXCITATION)).any():
        result.warnings.append(
            f"Weak excitation: {', '.join(names[weak])} mostly follows from the other signals, as in closed "
            "loop, so a good one-step fit says little."
        )


def _judge_prediction(result: Identification, prediction: Prediction) -> None:
    worse, steps = prediction.ratio(prediction.nothing_changes), len(prediction.model)
    if not (worse <= 1 or prediction.ratio(prediction.noise_alone) <= 2):
        result.problems.append(
            f"On held-out data, the model's free run over {steps} steps is {worse:.3g} times as far off as "
            f"assuming that nothing changes. {EXCITE} Stay near one operating point."
        )


def _judge_residuals(result: Identification, residuals: Array, source: OfflineSource) -> None:
    follows = result.data.transitions.follows[1:]
    lagged = follows @ (residuals[1:] * residuals[:-1]) / max(follows.sum(), 1)
    exact = source.noise_std < _SLIGHT * typical_sizes([source])[1]
    correlation = np.where(exact, 0, lagged / (source.noise_std**2 + 1e-300))
    limit = max(_CORRELATED, _MEASURABLE / len(residuals) ** 0.5)
    names = np.array(result.request.state)
    for found, meaning in (
        (correlation < -limit, "alternate, as with sensor noise, which biases A. Set measurement_std"),
        (correlation > limit, "persist, as with a missing state or a nonlinearity"),
    ):
        if found.any():
            result.warnings.append(
                f"The errors of {', '.join(names[found])} {meaning}. The stated uncertainty is too small."
            )
