"""Threaded BLAS spins on every core for matrices this small."""

import os


def use_one_thread() -> None:
    """Has effect only before NumPy is first imported. A user's own setting wins."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
