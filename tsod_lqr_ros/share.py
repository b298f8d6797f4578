"""Finds the files that ship in config/."""

from pathlib import Path

from tsod_lqr_ros.errors import TsodError


def config_file(name: str) -> Path:
    """In a checkout, or under the prefix that pip or colcon installed to."""
    package = Path(__file__).absolute().parent
    folders = [package.resolve().parent / "config", *(up / "share/tsod_lqr_ros/config" for up in package.parents)]
    for folder in folders:
        if (folder / name).is_file():
            return folder / name
    raise TsodError(f"The file config/{name} is not installed with this package.")
