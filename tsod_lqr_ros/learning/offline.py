"""What one offline trajectory says about a plant: U_S, θ̂_sim and α_S."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.arrays import MAX_SOURCES, Array, Mask, as_array, check_dimensions, check_range
from tsod_lqr_ros.errors import TsodError, UnusableDataError

DELTA = 0.05  # the paper's overall failure probability δ
RIDGE = 1.0  # TSAC's μ
_INDEPENDENT = 1e-11
_BY_CHANCE = 4.0  # standard errors


def tsac_radius(precision: Array, theta: Array, noise_std: float, delta: float) -> float:
    """σ·√(2n·log(det(V)^½ / (δ·det(μI)^½))) + √μ·Φ, with V = μI + U and Φ = ‖θ̂‖_F."""
    log_ratio = np.linalg.slogdet(np.eye(len(precision)) + precision / RIDGE)[1] / 2
    spread = math.sqrt(2 * theta.shape[1] * (log_ratio - math.log(delta)))
    return noise_std * spread + math.sqrt(RIDGE) * float(np.linalg.norm(theta))


def independent_share(precision: Array) -> Array:
    """For each regressor, the share of its energy that the others do not explain."""
    scale = np.sqrt(np.diag(precision))
    scale = np.where(scale > 0, scale, 1.0)
    correlation = precision / np.outer(scale, scale)
    return 1 / np.diag(np.linalg.inv(correlation + 1e-13 * np.eye(len(scale))))


def least_squares(precision: Array, cross: Array) -> Array:
    """precision⁻¹ cross, scaled first so that the signals' units do not cost accuracy."""
    scale = np.sqrt(np.diag(precision))[:, None]
    return np.asarray(np.linalg.solve(precision / (scale * scale.T), cross / scale) / scale)


@dataclass(frozen=True, eq=False)
class OfflineSource:
    """A least-squares fit of x⁺ = θᵀ[x; u] + offset. Build one with `from_trajectory`."""

    precision: Array  # U_S = Σ y yᵀ with y = [x; u], (n+m, n+m)
    theta: Array  # θ̂_sim, (n+m, n), with theta.T == [A B]
    noise_std: Array  # of each state's residual, (n,)
    offset: Array  # (n,)
    transitions: int  # S
    alpha: float  # α_S
    m_delta: float | None = None  # M_δ

    def __post_init__(self) -> None:
        check_range("alpha", self.alpha, 0, 1e300)
        if self.m_delta is not None:
            check_range("m_delta", self.m_delta, 0, 1e300)

    @classmethod
    def from_trajectory(
        cls, x: ArrayLike, u: ArrayLike, *, m_delta: float | None = None, alpha: float | None = None
    ) -> OfflineSource:
        """Fit one trajectory.

        Args:
            x: States, shape (S+1, n).
            u: Commands, shape (S, m). u[k] acts between x[k] and x[k+1].
            m_delta: M_δ, a bound on ‖θ − θ_sim‖_F. `calibrated` takes it as a cap on the gap
                that it infers; `paper` takes 0 if it is not given.
            alpha: α_S, the offline algorithm's radius. TSAC's, with δ₁ = δ/16S, if not given.

        Raises:
            TsodError: if the shapes disagree or the data cannot identify the model.
        """
        states, commands = as_array("x", x), as_array("u", u)
        states, commands = (v[:, None] if v.ndim == 1 else v for v in (states, commands))
        if states.ndim != 2 or commands.ndim != 2 or len(states) != len(commands) + 1:
            raise TsodError(
                "x must have shape (S+1, n) and u shape (S, m), "
                f"but they have shapes {states.shape} and {commands.shape}."
            )
        regressors = np.hstack([states[:-1], commands])
        return fit_source(regressors, states[1:], m_delta=m_delta, alpha=alpha)

    @property
    def a(self) -> Array:
        return self.theta[: self.theta.shape[1]].T

    @property
    def b(self) -> Array:
        return self.theta[self.theta.shape[1] :].T


def fit_source(
    regressors: Array,
    following: Array,
    *,
    with_offset: bool = False,
    m_delta: float | None = None,
    alpha: float | None = None,
) -> OfflineSource:
    """Fit transitions, which need not be consecutive: rows [x; u] and the states that followed."""
    (count, size), n = regressors.shape, following.shape[1]
    check_dimensions(n, size - n)
    if count <= size + with_offset:
        raise UnusableDataError(f"{count} transitions cannot identify a model with {size} states and commands.")
    centred = regressors - regressors.mean(axis=0) if with_offset else regressors
    precision = centred.T @ centred
    lacking = np.flatnonzero(~(independent_share(precision) > _INDEPENDENT))
    if lacking.size:
        names = ", ".join(f"x[{i}]" if i < n else f"u[{i - n}]" for i in lacking)
        raise UnusableDataError(
            f"The data cannot identify the model: no independent excitation in {names}. "
            "Add random excitation to every command."
        )
    theta = least_squares(precision, centred.T @ following)
    residual = following - regressors @ theta
    offset = residual.mean(axis=0) if with_offset else np.zeros(n)
    residual -= offset
    variance = np.einsum("ij,ij->j", residual, residual) / (count - size - with_offset)
    if alpha is None:
        alpha = tsac_radius(precision, theta, math.sqrt(variance.mean()), DELTA / (16 * count))
    return OfflineSource(precision, theta, np.sqrt(variance), offset, count, alpha, m_delta)


def typical_sizes(sources: list[OfflineSource]) -> tuple[Array, Array]:
    """Root mean squares in the offline data: of [x; u], and of each state's change in a step.

    They are the only scales that the learner uses, which makes it indifferent to units.
    """
    signal, step = [], []
    for source in sources:
        moments = source.precision / source.transitions
        change = source.theta - np.eye(*source.theta.shape)
        signal.append(np.diag(moments))
        step.append(np.einsum("ji,jk,ki->i", change, moments, change) + source.noise_std**2)
    signal_size = np.sqrt(np.mean(signal, axis=0))
    step_size = np.sqrt(np.mean(step, axis=0))
    return signal_size, np.maximum(step_size, 1e-6 * signal_size[: len(step_size)])


def assumption_2(source: OfflineSource) -> dict[str, float | bool]:
    """The paper's Assumption 2 (part 2), with δ₁ = δ/16S. It presumes unit noise."""
    needed = 200 * len(source.precision) * math.log(12 * 16 * source.transitions / DELTA)
    smallest = float(np.linalg.eigvalsh(source.precision)[0])
    return {
        "transitions_needed": math.ceil(needed),
        "long_enough": source.transitions >= needed,
        "smallest_eigenvalue": smallest,
        "eigenvalue_needed": source.transitions / 40,
        "excited_enough": smallest >= source.transitions / 40,
    }


def idle_states(sources: list[OfflineSource]) -> Mask:
    """States that affect nothing, as far as the offline data can tell: a cart's position, say."""
    idle = []
    for source in sources:
        n, k = source.theta.T.shape
        variance = np.outer(source.noise_std**2, least_squares(source.precision, np.eye(k)).diagonal()[:n])
        idle.append(((source.a - np.eye(n)) ** 2 <= _BY_CHANCE**2 * variance).all(axis=0))
    return np.asarray(np.all(idle, axis=0))


def common_size(sources: list[OfflineSource]) -> tuple[int, int]:
    if not 1 <= len(sources) <= MAX_SOURCES:
        raise TsodError(f"There are {len(sources)} offline sources; the limit is 1 to {MAX_SOURCES}.")
    sizes = [source.b.shape for source in sources]
    if len(set(sizes)) > 1:
        raise TsodError(f"The offline sources disagree in size: their (n, m) are {sizes}.")
    return sizes[0][0], sizes[0][1]
