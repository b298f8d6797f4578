"""Roll, pitch and yaw about the fixed axes x, y and z, as REP 103 has them."""

import math

ANGLES = ("roll", "pitch", "yaw")
PARTS = ("x", "y", "z", "w")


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


def quaternion_of(roll: float, pitch: float, yaw: float) -> tuple[float, float, float, float]:
    (cr, sr), (cp, sp), (cy, sy) = ((math.cos(angle / 2), math.sin(angle / 2)) for angle in (roll, pitch, yaw))
    return (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )
