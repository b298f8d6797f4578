"""Linear plants from the literature on adaptive LQR, all with unit noise."""

import numpy as np

from tsod_lqr_ros.plants.linear import LinearPlant

PAPER = LinearPlant([[0.6, 0.5, 0.4], [0, 0.5, 0.4], [0, 0, 0.4]], [[1, 0.5], [0.5, 1], [0.5, 0.5]])
# The paper's simulator is its plant plus this [ΔA ΔB].
PAPER_GAP = np.array([[0.1, 0, 0, 0.1, 0], [0] * 5, [0] * 5])

STANDARD = {
    "laplacian": LinearPlant([[1.01, 0.01, 0], [0.01, 1.01, 0.01], [0, 0.01, 1.01]], np.eye(3)),
    "large-transient": LinearPlant([[1.0, 0, 0], [1.1, 1, 0], [0, 1.1, 1]], np.eye(3)),
    "boeing-747": LinearPlant(
        [[0.99, 0.03, -0.02, -0.32], [0.01, 0.47, 4.7, 0], [0.02, -0.06, 0.4, 0], [0.01, -0.04, 0.72, 0.99]],
        [[0.01, 0.99], [-3.44, 1.66], [-0.83, 0.44], [-0.47, 0.25]],
    ),
    "not-controllable": LinearPlant([[-2, 0, 1.1], [1.5, 0.9, 1.3], [0, 0, 0.5]], [[1, 0], [0, 1], [0, 0]]),
}
