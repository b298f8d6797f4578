"""States that nothing measures, but that a log shows: what its past says of its future, beyond the present state."""

from dataclasses import replace

import numpy as np

from tsod_lqr_ros.arrays import MAX_STATES, Array
from tsod_lqr_ros.identification.align import Transitions
from tsod_lqr_ros.identification.fit import regressors_of
from tsod_lqr_ros.identification.identify import identify
from tsod_lqr_ros.identification.result import Identification
from tsod_lqr_ros.identification.twin.search import Progress

MOST_HIDDEN = 4
_TELLING = 0.05  # of the strongest
_SPAN, _MOST_ROWS = 10, 20_000  # steps back and ahead


def with_hidden_states(measured: Identification, progress: Progress) -> Identification:
    """Or as it is, if they do not make it usable."""
    request, dataset = measured.request, measured.dataset
    n, point = len(request.state), request.operating_point()
    steps = dataset.transitions.relative_to(point)
    rows, signals = np.flatnonzero(steps.run_lengths() >= _SPAN), regressors_of(steps)
    if len(rows) < 10 * _SPAN * len(point):
        return measured
    weights, least = _memories(steps, signals)
    now, then = (sum(signals[rows + ahead - back] @ part for back, part in enumerate(weights, 1)) for ahead in (0, 1))
    for count in range(least, min(MOST_HIDDEN, MAX_STATES - n, weights.shape[2]) + 1):
        progress(f"trying {count} hidden states")
        kept = dataset.transitions.part(steps.run_lengths() >= _SPAN)
        state, following = (
            np.hstack((x, np.asarray(h)[:, :count])) for x, h in ((kept.state, now), (kept.following, then))
        )
        wider, names = kept._replace(state=state, following=following), [f"hidden {i + 1}" for i in range(count)]
        result = identify(
            replace(dataset, transitions=wider, own_period=dataset.period, steps=lambda _, wider=wider: wider),  # type: ignore[misc]
            replace(request, state=[*request.state, *names], operating_state=[*point[:n], *[0.0] * count]),
        )
        if result.usable:
            result.hidden = count
            result.warnings.append(
                f"The log shows states that nothing measures, so these were added: {', '.join(names)}. They have no "
                "units. In `state` they are none, and `offline` must be the prior that --save writes."
            )
            return result
    return measured


def _memories(steps: Transitions, signals: Array) -> tuple[Array, int]:
    """(steps back, n+m, states): from earlier samples to hidden states, the best first; and how many matter."""
    index = np.flatnonzero(steps.run_lengths() >= 2 * _SPAN) - _SPAN
    index, n, size = index[:: max(len(index) // _MOST_ROWS, 1)], steps.state.shape[1], signals.std(axis=0) + 1e-300
    scaled, span = (signals - signals.mean(axis=0)) / size, range(1, _SPAN + 1)
    past, future = (np.hstack([scaled[index + sign * k, :end] for k in span]) for sign, end in ((-1, None), (1, n)))
    given = np.hstack([scaled[index], *(scaled[index + k, n:] for k in span), np.ones((len(index), 1))])
    past, future = (part - given @ np.linalg.lstsq(given, part, rcond=None)[0] for part in (past, future))
    foretells = np.linalg.lstsq(past, future, rcond=1e-8)[0]
    _, strengths, directions = np.linalg.svd(past @ foretells, full_matrices=False)
    weights, count = foretells @ directions[:MOST_HIDDEN].T, int((strengths > _TELLING * strengths[0]).sum())
    return ((weights / ((past @ weights).std(axis=0) + 1e-300)).reshape(_SPAN, len(size), -1) / size[:, None]), max(
        count, 1
    )
