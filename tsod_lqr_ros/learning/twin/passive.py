"""The joints that no command drives, and what a force at each of them does."""

from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.structure import Joints

_UNEXPLAINED = 0.2  # of the commands' effect; a model that is further from reciprocal is no rigid body's


class PassiveJoints(NamedTuple):
    """B shows what a force does only at a driven joint. Reciprocity gives the rest.

    With v̇ = S q + W Jᵀ u, both the inverse mass matrix W and the stiffness W⁻¹ S are symmetric. So W solves

        W Jᵀ = B,   S W = W Sᵀ,   W = Wᵀ

    and is unique if the robot is controllable. Where no positive definite W does, as behind a velocity servo, a
    force is taken to move its own joint alone.
    """

    joint: Array  # (p, n), from the state to each passive joint's speed
    push: Array  # (p, n), the change of state under a force that changes that speed by one increment in a period

    @classmethod
    def of(cls, change: Array, joints: Joints, periods: Array, coupling: Array, increment: Array) -> "PassiveJoints":
        """`change` is about [A − I, B], and `coupling` is J, from the state to the driven joints' speeds."""
        n = len(increment)
        positions, velocities = joints
        passive = np.flatnonzero(~coupling[:, velocities].any(axis=0))
        push = np.zeros((len(passive), n))
        if len(passive):
            unit = increment[velocities]
            rates = change[velocities] / unit[:, None]
            mobility = _mobility(rates[:, positions] * periods * unit, rates[:, n:], coupling[:, velocities] * unit)
            push[:, velocities] = (mobility / mobility.diagonal()[:, None])[passive] * unit
            push[:, positions] = push[:, velocities] * periods / 2
        return cls(np.eye(n)[velocities[passive]], push)


def _mobility(s: Array, b: Array, j: Array) -> Array:
    """W, by least squares over its upper triangle; or else the identity."""
    k = len(s)
    rows, columns = np.triu_indices(k)
    basis = np.zeros((len(rows), k, k))
    basis[np.arange(len(rows)), rows, columns] = basis[np.arange(len(rows)), columns, rows] = 1
    size = np.linalg.norm(j, axis=1) + 1e-300
    s = s / (np.linalg.norm(s, 2) + 1e-300)
    equations = np.concatenate((basis @ j.T / size, s @ basis - basis @ s.T), axis=2).reshape(len(basis), -1).T
    wanted = np.hstack((b / size, np.zeros((k, k)))).ravel()
    entries = np.linalg.lstsq(equations, wanted, rcond=None)[0]
    mobility = np.tensordot(entries, basis, 1)
    reciprocal = np.linalg.norm(equations @ entries - wanted) < _UNEXPLAINED * np.linalg.norm(wanted)
    return mobility if reciprocal and np.linalg.eigvalsh(mobility)[0] > 0 else np.eye(k)
