"""An arm's task: brisk moves between which it grips a load or lets go, and its tool's error in them."""

from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.plants.models.engine import mujoco
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant

GRIP, MOVE, SETTLE = 0.3, 1.2, 0.2  # seconds of each round: at rest with the new load, moving, and at rest again
ROUND = GRIP + MOVE + SETTLE
_SWING = 0.25, 0.6  # rad: the least and the most by which a joint is sent to either side of its home


class PickAndPlace(NamedTuple):
    """In round k the arm carries `payloads[k]` from `poses[k]` to `poses[k + 1]`, with the least jerk."""

    poses: Array  # (rounds + 1, joints)
    payloads: Array  # (rounds,), in kilograms

    @classmethod
    def drawn(cls, home: Array, rounds: int, loads: tuple[float, float], rng: np.random.Generator) -> "PickAndPlace":
        """Every second move is with a load between `loads`, and the others are with none."""
        sides = np.outer((-1.0) ** np.arange(rounds), rng.choice([-1, 1], len(home)))
        poses = np.vstack((home, home + sides * rng.uniform(*_SWING, sides.shape)))
        return cls(poses, rng.uniform(*loads, rounds) * (np.arange(rounds) % 2))

    def motion(self, times: Array) -> tuple[Array, Array, Array]:
        """Positions, velocities and accelerations, each (times, joints)."""
        rounds = np.clip(times // ROUND, 0, len(self.payloads) - 1).astype(int)
        s = np.clip((times - rounds * ROUND - GRIP) / MOVE, 0, 1)[:, None]
        way = np.diff(self.poses, axis=0)[rounds]
        return (
            self.poses[rounds] + way * s**3 * (10 - 15 * s + 6 * s**2),
            way * 30 * s**2 * (1 - s) ** 2 / MOVE,
            way * 60 * s * (1 - s) * (1 - 2 * s) / MOVE**2,
        )

    def by_move(self, times: Array, errors: Array) -> Array:
        """The root mean square of `errors` during each move."""
        starts = ROUND * np.arange(len(self.payloads)) + GRIP
        return np.sqrt([np.mean(errors[(start <= times) & (times < start + MOVE)] ** 2) for start in starts])


def tool_errors(arm: MujocoPlant, poses: Array, wanted: Array) -> Array:
    """In metres, for each row. The tool is the centre of the arm's last body."""
    data = mujoco.MjData(arm.engine)

    def tool(pose: Array) -> Array:
        arm.description.coordinates.put(data, np.append(pose, 0 * pose))
        mujoco.mj_kinematics(arm.engine, data)
        return np.array(data.xipos[-1])

    return np.array([np.linalg.norm(tool(pose) - tool(aim)) for pose, aim in zip(poses, wanted, strict=True)])
