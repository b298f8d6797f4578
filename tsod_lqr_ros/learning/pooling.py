"""The offline sources as one simulator, or as several if they push different ways."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.offline import OfflineSource

_SAME_DIRECTION = 0.3  # least cosine between two sources' columns of B for them to be averaged


class Pool(NamedTuple):
    """Sources that agree. The mean of B and −B would be a plant with no actuator."""

    members: list[int]
    pooled: OfflineSource


def pools_of(sources: list[OfflineSource], increment: Array) -> list[Pool]:
    """The first source's comes first."""
    pushes = np.stack([source.b for source in sources]) / increment[:, None]
    pushes /= np.linalg.norm(pushes, axis=1, keepdims=True) + 1e-300
    agree = (np.einsum("aij,bij->abj", pushes, pushes).min(axis=2) > _SAME_DIRECTION) | np.eye(len(sources), dtype=bool)
    groups = dict.fromkeys(tuple(np.flatnonzero(row).tolist()) for row in agree)
    return [Pool(list(group), _pool([sources[i] for i in group])) for group in groups]


def _pool(sources: list[OfflineSource]) -> OfflineSource:
    bounds = [source.m_delta for source in sources if source.m_delta is not None]
    return replace(
        sources[0],
        precision=np.sum([source.precision for source in sources], axis=0),
        theta=np.mean([source.theta for source in sources], axis=0),
        noise_std=np.sqrt(np.mean([source.noise_std**2 for source in sources], axis=0)),
        offset=np.mean([source.offset for source in sources], axis=0),
        transitions=sum(source.transitions for source in sources),
        m_delta=max(bounds) if len(bounds) == len(sources) else None,
    )
