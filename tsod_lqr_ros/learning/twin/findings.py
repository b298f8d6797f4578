"""What a belief says of the robot, in the user's terms."""

from typing import Any, NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.twin.fit import Belief
from tsod_lqr_ros.learning.twin.model import Twin
from tsod_lqr_ros.learning.twin.priors import DRIVE
from tsod_lqr_ros.learning.twin.terms import Terms

SMALL = 1e-3  # of a deviation, so that the slopes are those at the mean


class Findings(NamedTuple):
    """The posterior's mean, and its deviations to first order."""

    body: Array  # [A B]
    body_std: Array
    drive: Array  # (4, m), in the order of DRIVE; times are in periods
    drive_std: Array
    to_command: Array  # (m, n): the commands that do most nearly what a load does
    load_std: Array  # (m,)
    gap: float  # the share by which the robot's change of state differs from the simulator's
    weights: Array  # of each offline source

    @classmethod
    def of(cls, terms: Terms, belief: Belief, twin: Twin, sources: int) -> "Findings":
        near = terms.twins(belief.theta + SMALL * np.vstack((0 * belief.theta, belief.root.T)), belief.coupling, twin)

        def std(stack: Array) -> Array:
            return deviation(stack[1:] - stack[0]) / SMALL

        to_command = commands_for(twin.body[:, terms.n :], terms.effort, terms.increment)
        simulator = terms.simulator.body
        units = terms.signal / terms.increment[:, None]
        change = np.linalg.norm((simulator - np.eye(*units.shape)) * units)
        blend = belief.theta[terms.at["blend"]]
        weights = np.zeros(sources)
        weights[terms.members] = np.maximum(1 / len(terms.members) + (blend - blend.mean() if len(blend) else 0), 0)
        return cls(
            body=twin.body,
            body_std=std(near.body),
            drive=np.array([getattr(twin, name) for name in DRIVE]),
            drive_std=np.array([std(getattr(near, name)) for name in DRIVE]),
            to_command=to_command,
            load_std=std(near.load @ to_command.T),
            gap=float(np.linalg.norm((twin.body - simulator) * units) / change),
            weights=weights / weights.sum(),
        )

    def as_dict(self, period: float, load: Array) -> dict[str, Any]:
        means = named(self.body, in_seconds(self.drive, period), self.to_command.dot(load))
        return means | named(self.body_std, in_seconds(self.drive_std, period), self.load_std, "_std")

    def as_text(self, period: float, load: Array) -> dict[str, str]:
        found = self.as_dict(period, load)
        labels = "lag (s)", "delay (s)", "dead zone", "friction", "load"
        return {
            label: ", ".join(
                f"{mean:.3g} ± {std:.2g}" for mean, std in zip(found[key], found[f"{key}_std"], strict=True)
            )
            for label, key in zip(labels, (*DRIVE, "load"), strict=True)
        }


def named(body: Array, drive: Array, load: Array, suffix: str = "") -> dict[str, Any]:
    """With the keys of `GuardedLqr.twin`."""
    n = len(body)
    values = {"A": body[:, :n], "B": body[:, n:], **dict(zip(DRIVE, drive, strict=True)), "load": load}
    return {name + suffix: value.tolist() for name, value in values.items()}


def in_seconds(drive: Array, period: float) -> Array:
    """Of (…, 4, m), with its times in periods."""
    return drive * np.array([[period], [period], [1], [1]])


def commands_for(b: Array, effort: Array, increment: Array) -> Array:
    """(…, m, n), from a change of state to the commands that most nearly make it."""
    return np.asarray(np.linalg.pinv(b * effort / increment[:, None], 1e-6) * effort[:, None] / increment)


def deviation(deviations: Array) -> Array:
    """Of independent parts, one on each row."""
    return np.asarray(np.sqrt((deviations**2).sum(axis=0)))
