"""Roll, pitch and yaw about the fixed axes x, y and z, as REP 103 has them."""

import math
import re
from typing import NamedTuple

from tsod_lqr_ros.errors import TsodError

ANGLES = ("roll", "pitch", "yaw")
PARTS = ("x", "y", "z", "w")
Quaternion = tuple[float, float, float, float]
_STEEP = 0.5  # cosine of a mount's tilt


def angle_of(axis: int, x: float, y: float, z: float, w: float) -> float:
    """The quaternion need not be normalised. NaN if it is zero, as from an IMU that has no orientation."""
    size = x * x + y * y + z * z + w * w
    if not 0 < size < math.inf:
        return math.nan
    if axis == 0:
        return math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z)
    if axis == 1:
        return math.asin(max(-1.0, min(1.0, 2 * (w * y - x * z) / size)))
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def quaternion_of(roll: float, pitch: float, yaw: float) -> Quaternion:
    (cr, sr), (cp, sp), (cy, sy) = ((math.cos(angle / 2), math.sin(angle / 2)) for angle in (roll, pitch, yaw))
    return (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )


def product(first: Quaternion, second: Quaternion) -> Quaternion:
    (x, y, z, w), (a, b, c, d) = first, second
    return (
        w * a + x * d + y * c - z * b,
        w * b - x * c + y * d + z * a,
        w * c + x * b - y * a + z * d,
        w * d - x * a - y * b - z * c,
    )


def _upright(turn: Quaternion) -> float:
    x, y, z, w = turn
    return w * w - x * x - y * y + z * z


class Angle(NamedTuple):
    """Of a body, from the orientation of a sensor that is turned by `mount` against it."""

    axis: int
    mount: Quaternion | None = None

    @classmethod
    def named(cls, field: str, key: int | str | None) -> "Angle":
        """`key` is the mount's roll, pitch and yaw in degrees."""
        if key is None:
            return cls(ANGLES.index(field))
        try:
            roll, pitch, yaw = (math.radians(float(part)) for part in re.split(r"[\s,]+", str(key).strip()))
            return cls(ANGLES.index(field), quaternion_of(roll, pitch, yaw))
        except ValueError:
            raise TsodError(
                f"{field}[{key}] must give the sensor's roll, pitch and yaw in degrees, as in {field}[180 0 0]."
            ) from None

    def __call__(self, x: float, y: float, z: float, w: float) -> float:
        mount = self.mount
        if mount is None:
            return angle_of(self.axis, x, y, z, w)
        body = product((x, y, z, w), (-mount[0], -mount[1], -mount[2], mount[3]))
        if _upright(mount) < _STEEP:  # Gazebo's IMU counts from how it started, and not from the level
            body = max(body, product(mount, body), key=_upright)
        return angle_of(self.axis, *body)
