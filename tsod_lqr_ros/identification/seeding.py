"""From the paths in `offline` to the sources that seed a learner."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

from tsod_lqr_ros.arrays import MAX_SOURCES
from tsod_lqr_ros.errors import TsodError, UnusableDataError
from tsod_lqr_ros.identification.bodies import moves_widely
from tsod_lqr_ros.identification.prior import Prior, is_prior, load_prior
from tsod_lqr_ros.identification.request import Request
from tsod_lqr_ros.recordings.paths import find_recordings


def load_offline(names: Sequence[str | Path], request: Request, arm: bool = False) -> Prior:
    """Each recording is a source of its own, since each may come from another model.

    A recording of an `arm` that moves widely is kept for its rigid bodies, and need not fit a linear model.
    """
    paths = find_recordings(names)
    if not paths:
        raise TsodError("offline is empty. Give at least one bag, table or saved prior.")
    if len(paths) > MAX_SOURCES:
        raise TsodError(f"offline has {len(paths)} recordings; the limit is {MAX_SOURCES}.")
    parts: list[Prior] = []
    for saved, group in groupby(paths, is_prior):
        alike = list(group)
        parts += [load_prior(path, request) for path in alike] if saved else _from_recordings(alike, request, arm)
    if not any(part.sources for part in parts):
        raise TsodError("offline also needs a recording near the operating point, as `record --model` writes.")
    return Prior(
        [source for part in parts for source in part.sources],
        max(part.delay_steps for part in parts),
        [warning for part in parts for warning in part.warnings],
        next((part.twin for part in parts if part.twin), None),
        [log for part in parts for log in part.logs],
    )


def _from_recordings(paths: list[Path], request: Request, arm: bool) -> Iterator[Prior]:
    # A start from a saved prior should not wait for the bag readers to load.
    from tsod_lqr_ros.identification.dataset import load_datasets
    from tsod_lqr_ros.identification.identify import identify

    for dataset in load_datasets(paths, request):
        logs = [dataset.transitions] * (arm and moves_widely(dataset.transitions, len(request.command)))
        result, path = identify(dataset, request), dataset.paths[0]
        if logs and not result.usable:
            yield Prior([], logs=logs)
            continue
        if result.source is None or not result.usable:
            raise UnusableDataError(f"{path}: {result.verdict}")
        warnings = [f"{path}: {warning}" for warning in result.warnings]
        yield Prior([result.source], result.data.delay_steps, warnings, result.twin, logs)
