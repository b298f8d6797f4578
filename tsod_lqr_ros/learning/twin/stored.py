"""A twin's snapshot. The rows hold for any offline data; the belief is kept only to spare a fit at start-up."""

import numpy as np

from tsod_lqr_ros.arrays import Array, Snapshot, as_array, as_matrix, check_range
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.learning.twin.estimate import Estimate
from tsod_lqr_ros.learning.twin.fit import Belief, twin_of
from tsod_lqr_ros.learning.twin.history import Data
from tsod_lqr_ros.learning.twin.judge import TRIAL, Entry, is_steady
from tsod_lqr_ros.learning.twin.kernel import FLAGS, WEIGHT
from tsod_lqr_ros.learning.twin.refit import Refitter
from tsod_lqr_ros.learning.twin.stillness import BLOCK


def snapshot_of(entry: Entry, data: Data, refitter: Refitter) -> Snapshot:
    """Of what the judge vouches for. A fit whose policy has not passed is left out."""
    snapshot: Snapshot = {"belief": {"rows": data.rows, "gram": data.gram, "count": data.transitions, "judged": 1}}
    estimate, policy = entry.passed
    if estimate.fitted:
        more = {"load": entry.load, "shares": policy.shares, "offline": _fingerprint(refitter)}
        snapshot["twin"] = estimate.belief._asdict() | more
    return snapshot


def was_judged(snapshot: Snapshot) -> bool:
    """Earlier releases stored the last fit and all rows, whatever had become of the robot."""
    return "judged" in snapshot["belief"]


def contents_of(snapshot: Snapshot, refitter: Refitter, width: int) -> tuple[Data, tuple[Estimate, Array] | None]:
    """The data, with rows of that `width`, and the estimate with its policy's `shares`, if that rests on them."""
    terms = refitter.priors[0]
    data = _data_of(snapshot, terms.n, terms.m, width)
    found = _estimate_of(snapshot, refitter)
    kept = data if was_judged(snapshot) else _steady_part(data, refitter.known.q)
    return kept, found if len(kept.rows) == len(data.rows) else None


def _steady_part(data: Data, q: Array) -> Data:
    """Of rows that were not judged: those from before the state ran away, if it did. Under a trial, none."""
    states = data.rows[:, : len(q)]
    away = states - np.median(states, axis=0) if len(states) else states
    costs = (away @ q * away).sum(axis=1)[len(away) % BLOCK :].reshape(-1, BLOCK).mean(axis=1).tolist()
    end = len(states)
    while costs and not is_steady(costs):
        costs.pop()
        end -= BLOCK
    if end < len(states):  # a fall begins well before it shows
        end -= TRIAL * BLOCK
    return data._replace(rows=data.rows[:end]) if costs else Data(data.rows[:0], 0 * data.gram, 0)


def _fingerprint(refitter: Refitter) -> Array:
    return np.concatenate([source.theta.ravel() for source in refitter.sources])


def _data_of(snapshot: Snapshot, n: int, m: int, width: int) -> Data:
    """Earlier releases kept an m×m frame in an arm's rows, which is left out."""
    stored, plain = snapshot["belief"], n + m + FLAGS
    rows = as_array("rows", stored["rows"]) if np.size(stored["rows"]) else np.zeros((0, width))
    if rows.ndim != 2 or rows.shape[1] not in (plain, plain + m * m):
        raise TsodError(f"rows must have {width} columns, but has shape {rows.shape}.")
    check_range("flags", np.abs(rows[:, n + m : plain]).max(initial=0), 0, 1e3)
    check_range("weights", rows[:, n + m + WEIGHT].min(initial=0), 0, 1e3)
    check_range("count", stored["count"], 0, 1e300)
    return Data(rows[:, :width], as_matrix("gram", stored["gram"], n + m, n + m), int(stored["count"]))


def _estimate_of(snapshot: Snapshot, refitter: Refitter) -> tuple[Estimate, Array] | None:
    """None unless the stored belief was fitted around this very offline data."""
    stored = snapshot.get("twin")
    if stored is None or not np.array_equal(stored["offline"], _fingerprint(refitter)):
        return None
    check_range("camp", stored["camp"], 0, len(refitter.priors) - 1)
    terms = refitter.priors[int(stored["camp"])]
    like = Belief.prior(terms)._asdict() | {"load": terms.increment, "shares": np.zeros(2)}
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
        return refitter.estimate(belief, twin_of(terms, belief)._replace(load=load)), shares
