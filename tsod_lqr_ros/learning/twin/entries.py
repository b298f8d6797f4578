"""Which entries of a simulator's body are fitted in flight, and in what units."""

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.twin import priors
from tsod_lqr_ros.learning.twin.simulator import Body

_SYMMETRIC = 0.3  # in B's own norm: less asymmetry than this marks an inverse mass matrix
_CERTAIN = 4.0  # standard errors of the offline fit, beyond which an entry's sign is known


class Entries:
    """Changes of `Body.rates`, (moved states, n+m), from the parameters θ of single entries and μ of `modes`:

        rates[rows, columns] += units · (exp θ − 1  where `scaled`, and otherwise θ)
        rates += Σ_i μ_i modes[i]

    B's real entries are scaled, so that none can change its sign. `own` marks the effect of a state on itself.
    """

    def __init__(self, body: Body, noise_std: Array, coupling: Array, signal: Array, increment: Array) -> None:
        n = len(increment)
        rates = body.rates
        units = increment[body.moved, None] / signal
        effect = np.abs(rates) * signal / increment[body.moved, None]
        large = effect > priors.NOTICEABLE * effect.max(axis=1, keepdims=True)
        own = body.moved[:, None] == np.arange(len(signal))
        self.modes = _mass_modes(body, coupling)

        wanted = np.where(large | own | (len(body.periods) == 0), effect + 0.1 * own + 1e-9, 0.0)
        wanted[:, n:] *= not len(self.modes)
        count = min(np.count_nonzero(wanted), priors.MOST_ENTRIES)
        largest = np.argsort(-wanted.round(6).ravel(), kind="stable")[:count]
        self.rows, self.columns = at = np.divmod(np.sort(largest), len(signal))

        variance = noise_std[body.moved, None] ** 2 * body.covariance.diagonal()
        self.scaled = (large & (rates**2 > _CERTAIN**2 * variance))[at] & (self.columns >= n)
        self.own = own[at]
        self.units = np.where(self.scaled, rates[at], units[at])
        self.simulated = rates[at] / self.units
        same_row = (self.rows[:, None] == self.rows) * noise_std[body.moved][self.rows] ** 2
        covariance = same_row * body.covariance[np.ix_(self.columns, self.columns)]
        self.offline_covariance = covariance / np.outer(self.units, self.units)

    def changed(self, rates: Array, thetas: Array, modes: Array) -> Array:
        """A stack, with one for each row of θ and μ."""
        stack = np.tile(rates, (len(thetas), 1, 1))
        stack[:, self.rows, self.columns] += self.units * np.where(self.scaled, np.expm1(thetas), thetas)
        if len(self.modes):
            stack += np.tensordot(modes, self.modes, 1)
        return stack


def _mass_modes(body: Body, coupling: Array) -> Array:
    """If every joint is driven, B is an inverse mass matrix, and small errors in its entries can make it singular.

    Its changes are then taken in its own norm, and stay symmetric.
    """
    m, n = coupling.shape
    rates = body.rates
    none = np.zeros((0, *rates.shape))
    speeds = coupling[:, body.moved]
    if not 1 < m == len(rates) == len(body.periods) == np.count_nonzero(speeds):
        return none
    mobility = speeds @ rates[:, n:]
    try:
        root = np.linalg.cholesky((mobility + mobility.T) / 2)
    except np.linalg.LinAlgError:
        return none
    if np.abs(np.linalg.solve(root, np.linalg.solve(root, mobility - mobility.T).T)).max() > _SYMMETRIC:
        return none
    pairs = [(i, i + gap) for gap in range(m) for i in range(m - gap)][: priors.MOST_ENTRIES // 2]
    modes = np.zeros((len(pairs), *rates.shape))
    for mode, (i, j) in zip(modes, pairs, strict=True):
        outer = np.outer(root[:, i], root[:, j])
        mode[:, n:] = speeds.T @ (outer + outer.T) / (2 if i == j else 2 * m**0.5)
    return modes
