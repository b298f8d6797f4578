"""A discrete linear plant, and ways to get its model wrong."""

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.arrays import Array, as_vector
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.plants.base import Plant


class LinearPlant(Plant):
    continuous = False

    def __init__(self, a: ArrayLike, b: ArrayLike, noise_std: ArrayLike = 1.0) -> None:
        self.a, self.b = np.array(a, dtype=float), np.array(b, dtype=float)
        self._rubbing: list[tuple[int, Array, float]] = []
        super().__init__(np.zeros(len(self.b)), np.zeros(self.b.shape[1]), noise_std)

    def flow(self, state: Array, command: Array, share: float = 1.0) -> Array:
        following: Array = self.a.dot(state) + self.b.dot(command)
        for velocity, push, most in self._rubbing:  # friction stops its joint if it can
            following -= push * min(max(following[velocity] / push[velocity], -most), most)
        return following

    def with_friction(self, friction: ArrayLike) -> "LinearPlant":
        """In the units of a command that drives the joint, since nothing else here says what a force does."""
        velocities, rough = self.encoders()[1], LinearPlant(self.a, self.b, self.noise_std)
        if not len(velocities):
            raise TsodError("dry_friction needs a state that lists positions, and then as many velocities.")
        most = as_vector("dry_friction", friction, len(velocities))
        for push in self.b.T:
            effects = np.where(push[velocities] > 0, push[velocities], -push[velocities] / 4) * (most > 0)
            if effects.any():  # a force pushes its own joint forward, and others mostly back
                rough._rubbing.append((velocities[effects.argmax()], push, most[effects.argmax()]))
        return rough

    def model(self) -> tuple[Array, Array]:
        return self.a, self.b

    def shifted(self, change: Array) -> "LinearPlant":
        """The plant with `change`, of shape (n, n+m), added to [A B]."""
        return LinearPlant(self.a + change[:, : self.n], self.b + change[:, self.n :], self.noise_std)

    def within_bound(self, bound: float, rng: np.random.Generator) -> "LinearPlant":
        """Drawn uniformly from the ball ‖Δ[A B]‖_F ≤ bound, the paper's measure of similarity."""
        direction = rng.standard_normal((self.n, self.n + self.m))
        radius = bound * rng.uniform() ** (1 / direction.size)
        return self.shifted(radius * direction / np.linalg.norm(direction))

    def scaled(self, errors: Array) -> "LinearPlant":
        """With each entry of [A − I, B] wrong by the relative amount in `errors`."""
        return self.shifted(errors * np.hstack((self.a - np.eye(self.n), self.b)))


def relative_errors(shape: tuple[int, ...], least: float, most: float, rng: np.random.Generator) -> Array:
    """Errors of either sign, with sizes uniform between `least` and `most`."""
    return np.asarray(rng.uniform(least, most, shape) * rng.choice([-1.0, 1.0], shape))
