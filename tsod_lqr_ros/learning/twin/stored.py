"""A twin's snapshot. The rows hold for any offline data; the belief is kept only to spare a fit at start-up."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Snapshot, as_array, as_matrix, check_range
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.learning.twin.design import TwinPolicy
from tsod_lqr_ros.learning.twin.fit import Belief, twin_of
from tsod_lqr_ros.learning.twin.kernel import FLAGS, WEIGHT
from tsod_lqr_ros.learning.twin.model import Twin
from tsod_lqr_ros.learning.twin.refit import Outcome, Refitter


class Moment(NamedTuple):
    """How things stood, to come back to."""

    known: Outcome
    fitted: bool
    policy: TwinPolicy
    load: Array


class OwnSnapshot(dict[str, dict[str, Any]]):
    """It also holds what is too slow to work out again in the loop."""

    def __init__(self, parts: Snapshot, moment: Moment) -> None:
        super().__init__(parts)
        self.moment = moment


def snapshot_of(rows: Array, gram: Array, count: int, known: Outcome | None, refitter: Refitter) -> Snapshot:
    snapshot: Snapshot = {"belief": {"rows": rows.copy(), "gram": gram.copy(), "count": count}}
    if known is not None:
        more = {"load": known.twin.load, "shares": known.policy.shares, "offline": _fingerprint(refitter)}
        snapshot["twin"] = known.belief._asdict() | more
    return snapshot


def _fingerprint(refitter: Refitter) -> Array:
    return np.concatenate([source.theta.ravel() for source in refitter.sources])


def rows_of(snapshot: Snapshot, n: int, m: int, width: int) -> tuple[Array, Array, int]:
    """The rows, Σ z zᵀ and the count. Rows from without an arm's frame get the one of the model's own pose."""
    stored, plain = snapshot["belief"], n + m + FLAGS
    rows = as_array("rows", stored["rows"]) if np.size(stored["rows"]) else np.zeros((0, width))
    if rows.ndim != 2 or rows.shape[1] not in (plain, plain + m * m):
        raise TsodError(f"rows must have {width} columns, but has shape {rows.shape}.")
    if rows.shape[1] < width:
        rows = np.hstack((rows, np.tile(np.eye(m).ravel(), (len(rows), 1))))
    check_range("flags", np.abs(rows[:, n + m : plain]).max(initial=0), 0, 1e3)
    check_range("weights", rows[:, n + m + WEIGHT].min(initial=0), 0, 1e3)
    check_range("count", stored["count"], 0, 1e300)
    return rows[:, :width], as_matrix("gram", stored["gram"], n + m, n + m), int(stored["count"])


def outcome_of(snapshot: Snapshot, refitter: Refitter, conclude: Callable[[Belief, Twin], Outcome]) -> Outcome | None:
    """None unless the stored belief was fitted around this very offline data."""
    stored = snapshot.get("twin")
    if stored is None or not np.array_equal(stored["offline"], _fingerprint(refitter)):
        return None
    check_range("camp", stored["camp"], 0, len(refitter.camps) - 1)
    terms = refitter.camps[int(stored["camp"])]
    like = Belief.prior(terms)._asdict() | {"load": terms.stride, "shares": np.zeros(2)}
    values = {name: as_array(name, stored[name]) for name in like}
    if any(values[name].shape != np.shape(value) for name, value in like.items()):
        return None
    check_range("coupling", stored["coupling"], 0, len(terms.couplings) - 1)
    check_range("variance", values["variance"].min(), 1e-300, np.inf)
    check_range("differenced", np.abs(values["differenced"][:, 0] - terms.n / 2).max(), 0, terms.n / 2)
    load, shares = values.pop("load"), np.clip(values.pop("shares"), 0, 1)
    values["theta"] = np.clip(values["theta"], *terms.bounds)
    numbers = {"camp": int(stored["camp"]), "coupling": int(stored["coupling"]), "worth": float(values["worth"])}
    belief = Belief._make({**values, **numbers}.values())
    with np.errstate(all="ignore"):
        known = conclude(belief, twin_of(terms, belief)._replace(load=load))
    return known._replace(policy=known.policy.cancelling(*shares))
