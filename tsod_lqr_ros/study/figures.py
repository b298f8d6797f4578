"""What all plots share."""

import io
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from tsod_lqr_ros.files import write_atomically
from tsod_lqr_ros.text import printable


def grid(rows: int, columns: int, width: float = 4.2, height: float = 3.0, **shared: Any) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(width * columns, height * rows), constrained_layout=True)
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for axis in axes:
        axis.grid(alpha=0.25)
        for side in ("top", "right"):
            axis.spines[side].set_visible(False)
    return figure, axes


def plain(name: str) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    return printable(name[-60:]).replace("$", r"\$")


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=90, metadata={"Software": None})
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> None:
    write_atomically(path, png(figure))
