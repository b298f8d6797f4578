"""From the paths in `offline` to the sources that seed a learner."""

from collections.abc import Sequence
from pathlib import Path

from tsod_lqr_ros.arrays import MAX_SOURCES
from tsod_lqr_ros.errors import TsodError, UnusableDataError
from tsod_lqr_ros.identification.prior import Prior, is_prior, load_prior
from tsod_lqr_ros.identification.request import Request
from tsod_lqr_ros.recordings.paths import find_recordings


def load_offline(names: Sequence[str | Path], request: Request) -> Prior:
    """Each recording is a source of its own, since each may come from another model."""
    paths = find_recordings(names)
    if not paths:
        raise TsodError("offline is empty. Give at least one bag, table or saved prior.")
    if len(paths) > MAX_SOURCES:
        raise TsodError(f"offline has {len(paths)} recordings; the limit is {MAX_SOURCES}.")
    parts = [load_prior(path, request) if is_prior(path) else _from_recording(path, request) for path in paths]
    return Prior(
        [source for part in parts for source in part.sources],
        max(part.delay_steps for part in parts),
        [warning for part in parts for warning in part.warnings],
    )


def _from_recording(path: Path, request: Request) -> Prior:
    # A start from a saved prior should not wait for the bag readers to load.
    from tsod_lqr_ros.identification.dataset import load_dataset
    from tsod_lqr_ros.identification.identify import identify

    result = identify(load_dataset(path, request), request)
    if result.source is None or not result.usable:
        raise UnusableDataError(f"{path}: {result.verdict}")
    return Prior([result.source], result.data.delay_steps, [f"{path}: {warning}" for warning in result.warnings])
