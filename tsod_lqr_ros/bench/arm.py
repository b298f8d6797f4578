"""A seven-joint arm on efforts, which is simulated quickly enough to be a node's robot at 1 kHz."""

from pathlib import Path
from typing import Any

import numpy as np
from rclpy.duration import Duration
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.identification.dynamics import dynamics_text
from tsod_lqr_ros.learning.bodies.chain import Chain
from tsod_lqr_ros.learning.bodies.model import RigidBodies
from tsod_lqr_ros.learning.offline import OfflineSource, fit_source
from tsod_lqr_ros.plants.linear import LinearPlant
from tsod_lqr_ros.plants.policies import ExcitedGain, run_episodes, transitions

JOINTS = 7
_NAMES = [f"j{joint}" for joint in range(JOINTS)]
_LINK, _BANDWIDTH = 0.15, 30.0  # m and rad/s
_HEAVIER = 1.2  # than its description


def _chain() -> Chain:
    """Upright, with joints that turn and bend alternately."""
    anchors = np.outer(np.arange(JOINTS, dtype=float), [0, 0, _LINK])
    masses = np.linspace(4.0, 1.0, JOINTS)
    eye = np.eye(JOINTS)
    return Chain(
        parents=list(range(-1, JOINTS - 1)),
        slides=np.zeros(JOINTS),
        axes=np.eye(3)[2 - np.arange(JOINTS) % 2],
        anchors=anchors,
        spread=eye,
        rest=np.zeros(JOINTS),
        carriers=list(range(JOINTS)),
        masses=masses,
        centres=anchors + np.array([0, 0, _LINK / 2]),
        inertias=0.005 * masses[:, None, None] * np.eye(3),
        gravity=np.array([0, 0, -9.81]),
        armature=0.1 * eye,
        damping=eye,
        springs=0 * eye,
        spring_force=np.zeros(JOINTS),
        pose=np.zeros(JOINTS),
        bandwidth=_BANDWIDTH,
        hand=np.column_stack((np.eye(3), anchors[-1])),
        hand_joint=JOINTS - 1,
    )


class BenchArm:
    def __init__(self, period: float) -> None:
        self._period = period
        self._bodies = RigidBodies(_chain())
        self._theta = _HEAVIER * self._bodies.described
        self._mobility = np.linalg.inv(self._bodies.inertia(np.zeros(JOINTS), self._bodies.described))
        self._q = np.repeat([1.0, _BANDWIDTH**-2], JOINTS)
        self._r = self._mobility.T @ self._mobility / _BANDWIDTH**4

    def step(self, state: Array, command: Array, rng: np.random.Generator) -> Array:
        pose, speed = state[:JOINTS], state[JOINTS:]
        bias = self._bodies.efforts(np.array([pose, speed, 0 * speed]), self._theta)
        speed = speed + self._period * np.linalg.solve(self._bodies.inertia(pose, self._theta), command - bias)
        return np.concatenate((pose + self._period * speed, speed + 1e-5 * rng.standard_normal(JOINTS)))

    def source(self) -> OfflineSource:
        period, rng = self._period, np.random.default_rng(0)
        a = np.kron([[1, period], [0, 1]], np.eye(JOINTS))
        simulator = LinearPlant(a, np.kron([[period**2 / 2], [period]], self._mobility), 1e-7)
        policy = ExcitedGain(simulator, np.diag(self._q), self._r, np.full(JOINTS, 5.0), rng)
        return fit_source(*transitions(run_episodes(simulator, policy, 3000, rng)))

    def parameters(self, folder: Path) -> dict[str, Any]:
        (folder / "arm.json").write_text(dynamics_text(self._bodies.chain, _NAMES))
        pace = [2.0] * JOINTS + [0.0] * JOINTS
        costs = {"q": self._q.tolist(), "r": self._r.ravel().tolist()}
        limits = {"command_min": [-100.0] * JOINTS, "command_max": [100.0] * JOINTS}
        motion = {"reference_speed": pace, "reference_acceleration": pace, "safe_action": "hold"}
        return {"dynamics": str(folder / "arm.json"), **costs, **limits, **motion}


def sway(seconds: float) -> JointTrajectory:
    """Of every joint, for at least that long."""
    points = [
        JointTrajectoryPoint(
            positions=[0.3 * (-1.0) ** index] * JOINTS,
            velocities=[0.0] * JOINTS,
            time_from_start=Duration(seconds=1.5 * index).to_msg(),
        )
        for index in range(1, round(seconds) + 3)
    ]
    return JointTrajectory(joint_names=_NAMES, points=points)
