"""Writes the user's own description back, with new numbers. There is a file for each format."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.calibration.robot import Robot, assembled
from tsod_lqr_ros.calibration.writers.changes import changes_of
from tsod_lqr_ros.calibration.writers.markup import Markup
from tsod_lqr_ros.calibration.writers.mjcf import corrected_mjcf
from tsod_lqr_ros.calibration.writers.sdf import corrected_sdf
from tsod_lqr_ros.calibration.writers.urdf import corrected_urdf
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.files import write_atomically
from tsod_lqr_ros.plants.models.description import Survey
from tsod_lqr_ros.plants.models.source import expanded_text

_WRITERS = {"robot": corrected_urdf, "mujoco": corrected_mjcf, "sdf": corrected_sdf}


def write_corrected(robot: Robot, theta: Array, out: Path, arguments: Sequence[str] = ()) -> None:
    """`arguments` are xacro's. The file appears only if it reads back as this θ."""
    path = robot.description.path
    text = re.sub(r"^(<\?xml[^>]*encoding\s*=\s*.)[\w-]+", r"\1utf-8", expanded_text(path, arguments))
    try:
        text = _WRITERS[Markup(text).root.name](text, changes_of(robot, theta), path)
    except KeyError as name:
        raise TsodError(
            f"{name} is not written out in {path} itself. Give the file that holds it as --model."
        ) from None
    if b"\r\n" in path.read_bytes():
        text = re.sub(r"\r?\n", "\r\n", text)
    draft = out.with_name(f".{out.stem}.unchecked.xml")
    try:
        write_atomically(draft, text.encode())
        again = Robot(assembled(Survey(draft), robot.joints), robot.bodies.gravity_added, robot.torque_sensors)
        if not np.allclose(_whole(again, again.described), _whole(robot, theta), rtol=1e-5, atol=1e-7):
            raise TsodError(
                f"{path} overrules the masses of its bodies, as `settotalmass` does, so nothing was written."
            )
        draft.replace(out)
    finally:
        draft.unlink(missing_ok=True)


def _whole(robot: Robot, theta: Array) -> Array:
    gears = (theta[robot.gears] - robot.least_gears) * (not robot.torque_sensors)
    return np.append(theta[robot.bodies.links], gears)
