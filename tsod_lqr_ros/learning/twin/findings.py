"""What a belief says of the robot, in the user's terms."""

from typing import Any, NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.twin.fit import Belief
from tsod_lqr_ros.learning.twin.model import Twin
from tsod_lqr_ros.learning.twin.terms import Terms

_DRIVE = ("lag", "delay", "dead_zone", "friction")
_SMALL = 1e-3  # of a deviation, so that the slopes are those at the mean


class Findings(NamedTuple):
    body: Array  # [A B]
    body_std: Array
    drive: Array  # (4, m), in the order of _DRIVE; times are in periods
    drive_std: Array
    to_command: Array  # (m, n): the commands that do most nearly what a load does
    load_std: Array  # (m,)
    gap: float  # the share by which the robot's change of state differs from the simulator's
    weights: Array  # of each offline source

    @classmethod
    def of(cls, terms: Terms, belief: Belief, twin: Twin, sources: int) -> "Findings":
        n, at = terms.n, terms.at
        near = terms.twins(belief.theta + _SMALL * np.vstack((0 * belief.theta, belief.root.T)), belief.coupling, twin)

        def spread(stack: Array) -> Array:
            return np.asarray(np.sqrt(((stack[1:] - stack[0]) ** 2).sum(axis=0)) / _SMALL)

        to_command = np.linalg.pinv(twin.body[:, n:] * terms.effort / terms.stride[:, None], 1e-6).astype(np.float64)
        to_command *= terms.effort[:, None] / terms.stride
        simulator, units = terms.simulator.body, terms.signal / terms.stride[:, None]
        change = np.linalg.norm((simulator - np.eye(*units.shape)) * units)
        gap = float(np.linalg.norm((twin.body - simulator) * units) / change)
        weights, blend, members = np.zeros(sources), belief.theta[at["blend"]], terms.camp.members
        weights[members] = np.maximum(1 / len(members) + (blend - blend.mean() if len(blend) else 0), 0)
        drive = np.array([getattr(twin, name) for name in _DRIVE])
        drive_std = np.array([spread(getattr(near, name)) for name in _DRIVE])
        load_std = spread(near.load @ to_command.T)
        return cls(twin.body, spread(near.body), drive, drive_std, to_command, load_std, gap, weights / weights.sum())

    def as_dict(self, period: float, load: Array) -> dict[str, Any]:
        n, units, found = len(self.body), np.array([[period], [period], [1], [1]]), dict[str, Any]()
        for suffix, body, drive, push in (
            ("", self.body, self.drive, self.to_command.dot(load)),
            ("_std", self.body_std, self.drive_std, self.load_std),
        ):
            values = {"A": body[:, :n], "B": body[:, n:], **dict(zip(_DRIVE, drive * units, strict=True)), "load": push}
            found |= {name + suffix: value.tolist() for name, value in values.items()}
        return found

    def as_text(self, period: float, load: Array) -> dict[str, str]:
        values = np.vstack((self.drive, self.to_command.dot(load))), np.vstack((self.drive_std, self.load_std))
        names, units = ("lag (s)", "delay (s)", "dead zone", "friction", "load"), (period, period, 1, 1, 1)
        return {
            name: ", ".join(f"{value * unit:.3g} ± {std * unit:.2g}" for value, std in zip(*pair, strict=True))
            for name, unit, *pair in zip(names, units, *(part.tolist() for part in values), strict=True)
        }
