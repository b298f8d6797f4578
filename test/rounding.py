"""A closed loop amplifies rounding, so a seed alone does not fix a run."""

import os
from importlib.metadata import version
from pathlib import Path


def round_as_without_avx512():
    """Then x86-64 processors run the same kernels. Has effect only before NumPy is imported. A user's setting wins."""
    if "avx512f" not in Path("/proc/cpuinfo").read_text():
        return
    os.environ.setdefault("OPENBLAS_CORETYPE", "Haswell")
    if tuple(map(int, version("numpy").split(".")[:2])) >= (2, 4):  # earlier ones warn of these names
        os.environ.setdefault("NPY_DISABLE_CPU_FEATURES", "X86_V4 AVX512_ICL AVX512_SPR")
