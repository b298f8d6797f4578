"""The vector θ and its prior: what the fit in flight and the fit of a log have in common."""

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.learning.structure import Joints
from tsod_lqr_ros.learning.twin import priors
from tsod_lqr_ros.learning.twin.passive import PassiveJoints
from tsod_lqr_ros.learning.twin.priors import DRIVE, KINDS
from tsod_lqr_ros.lqr.lapack import inverse, solve


class Parameters:
    """θ = [body | lag | delay | dead zone | friction | passive friction | load | noise], with the prior

        θ ~ N(centre, fixed + Σ_k s_k² shapes[k]),   least ≤ θ ≤ most

    Each s_k is one of the sizes of kind k in `priors.KINDS`, and the evidence chooses it. `at` has each block's slice.
    A subclass names the blocks of the body and the noise, gives those and the load their kinds, and makes the twins.

    `signal`, (n+m,), is the typical size of [x; u], and `increment`, (n,), a state's typical change in one period.
    """

    def __init__(
        self, joints: Joints, signal: Array, increment: Array, body: dict[str, int], noise: dict[str, int]
    ) -> None:
        self.joints = joints
        self.signal = signal
        self.increment = increment
        self.n = n = len(increment)
        self.m = m = len(signal) - n
        self.effort = signal[n:]
        self.has_joints = len(joints.positions) > 0
        self.placed = np.isin(np.arange(n), joints.positions).astype(float)
        self.moved = np.flatnonzero(self.placed == 0)

        flaws = dict.fromkeys(DRIVE, m)
        flaws["friction"] *= self.has_joints
        flaws["passive_friction"] = max(len(joints.positions) - m, 0)
        self.at: dict[str, slice] = {}
        self.size = 0
        for name, count in (body | flaws | {"load": len(self.moved)} | noise).items():
            self.at[name] = slice(self.size, self.size + count)
            self.size += count
        self.noises = slice(self.at["load"].stop, None)

        self.centre, self.least, self.most, self.nudge = np.zeros((4, self.size))
        self.fixed = np.zeros((self.size, self.size))
        self.shapes: dict[str, Array] = {}
        for name in flaws:
            self.give(name, name)

    def give(self, block: str, kind: str, alike: float | None = None, factor: float = 1.0) -> None:
        """Makes the block's parameters of that kind, with `factor` times its sizes and the correlation `alike`."""
        where = self.at[block]
        row = KINDS[kind]
        alike = row.alike if alike is None else alike
        self.shape(kind)[where, where] = factor**2 * (alike + (1 - alike) * np.eye(where.stop - where.start))
        self.least[where] = row.least
        self.most[where] = row.most
        self.nudge[where] = row.nudge

    def shape(self, kind: str) -> Array:
        return self.shapes.setdefault(kind, np.zeros((self.size, self.size)))

    @property
    def bounds(self) -> tuple[Array, Array]:
        return self.least, self.most

    def drives(self, thetas: Array) -> Array:
        """(4, θs, m), in the order of DRIVE. Times are in periods, and the rest in the commands' units."""
        lag, delay, dead_zone, friction = (thetas[:, self.at[name]] for name in DRIVE)
        friction = friction if self.has_joints else np.zeros_like(lag)
        return np.array([lag, delay, dead_zone * self.effort, friction * self.effort])

    def flaws(self, thetas: Array, coupling: Array, passive: PassiveJoints) -> dict[str, Array]:
        """The fields of a stack of `Twin`s that describe the drives and the joints."""
        return dict(zip(DRIVE, self.drives(thetas), strict=True)) | {
            "joint": coupling,
            "passive_joint": passive.joint,
            "passive_push": passive.push,
            "passive_friction": thetas[:, self.at["passive_friction"]],
        }

    def usual_sizes(self, slow_drive: bool = False) -> Array:
        """The likeliest s before any data; or with room for a long lag and delay."""
        widest = ("lag", "delay") if slow_drive else ()
        return np.array([KINDS[k].sizes[-1 if k in widest else self._chances(k).argmax()] for k in self.shapes])

    def open_sizes(self, sizes: Array) -> Array:
        """For a posterior's width: a flaw that the data does not call for is not thereby ruled out."""
        return np.maximum(sizes, [KINDS[kind].usual * (kind in priors.FLAWS) for kind in self.shapes])

    def covariance(self, sizes: Array) -> Array:
        covariance = self.fixed.copy()
        for size, shape in zip(sizes, self.shapes.values(), strict=True):
            covariance += size**2 * shape
        return covariance

    def precision(self, sizes: Array) -> Array:
        covariance = self.covariance(sizes)
        deviations = np.sqrt(covariance.diagonal())
        units = np.outer(deviations, deviations)
        precision = inverse(covariance / units) / units
        return np.asarray(precision + precision.T) / 2

    def likeliest_sizes(self, theta: Array, sizes: Array, curvature: Array, gradient: Array) -> Array:
        """Each kind's in turn, by Laplace's evidence. `curvature` and `gradient` are half those of the data's loss."""
        free: Mask = np.where(gradient > 0, theta > self.least, theta < self.most)
        pick = np.ix_(free, free)
        units = np.outer(self.nudge, self.nudge)
        data = (curvature * units)[pick]
        pull = ((curvature @ (theta - self.centre) - gradient) * self.nudge)[free]

        def log_evidence(covariance: Array) -> float:
            widening = np.eye(len(pull)) + covariance @ data
            mean = solve(widening, covariance @ pull[:, None])[:, 0]
            return float(pull @ mean - np.linalg.slogdet(widening)[1]) / 2

        sizes = sizes.copy()
        covariance = (self.covariance(sizes) / units)[pick]
        present = log_evidence(covariance)
        for index, (kind, shape) in enumerate(self.shapes.items()):
            options = KINDS[kind].sizes
            if len(options) == 1 or not shape.any():
                continue
            shape = (shape / units)[pick]
            trials = [covariance + (size**2 - sizes[index] ** 2) * shape for size in options]
            scores = [
                present if size == sizes[index] else log_evidence(trial)
                for size, trial in zip(options, trials, strict=True)
            ]
            best = int(np.nan_to_num(scores + np.log(self._chances(kind)), nan=-np.inf).argmax())
            sizes[index] = options[best]
            covariance = trials[best]
            present = scores[best]
        return sizes

    def _chances(self, kind: str) -> Array:
        chances = np.array(KINDS[kind].chances)
        if kind in priors.OF_JOINTS and not self.has_joints:
            chances[1:] *= priors.UNLIKELY
        return chances
