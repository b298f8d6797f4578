"""A multirotor's way down, until the ground carries it."""

import math

DESCENT = 0.4  # m/s
_INTEGRAL = 2.0 / 9.81  # share of the hovering thrust for each metre by which it has sunk too little
_BLIND = 0.95  # of the thrust that hovers, so that a multirotor that cannot be seen does not climb
_HEIGHT_FILTER = 4.0  # 1/s
_STILL = DESCENT / 3
_STILL_FOR, _FADES_IN = 1.0, 0.8  # seconds


class Descent:
    """An integrator on the climb rate trims the thrust to the present weight.

    Standing still proves nothing, since a light multirotor hovers on little thrust. So the thrust then fades, and any
    motion brings it back. Only a multirotor that stays still without any thrust has landed.
    """

    def __init__(self) -> None:
        self.trim = 1.0  # the weight, over the law's
        self._height: float | None = None  # filtered
        self._still_for = 0.0
        self._seen = False
        self.unreported = 0.0  # m/s of climb that the heights show, and the reported rate does not

    @property
    def landed(self) -> bool:
        return self._still_for >= _STILL_FOR + _FADES_IN

    @property
    def thrust(self) -> float:
        """As a share of the law's."""
        fading = max(self._still_for - _STILL_FOR, 0.0) / _FADES_IN
        return self.trim * (1 - fading) if self._seen else self.blind_thrust

    @property
    def blind_thrust(self) -> float:
        return _BLIND * min(self.trim, 1.0)  # braking a fall winds the trim up too

    def see(self, height: float, climb: float, seconds: float) -> None:
        """Some odometry has no twist, and some no height. A dead signal shows no motion, so the livelier one counts."""
        expected = height if self._height is None else self._height + seconds * climb
        correction = -math.expm1(-_HEIGHT_FILTER * seconds) * (height - expected)
        self._height = expected + correction
        rate = max(climb, climb + correction / seconds, key=abs)
        self.unreported = rate - climb
        self._still_for = self._still_for + seconds if abs(rate) < _STILL else 0.0
        self.trim = min(max(self.trim - _INTEGRAL * seconds * (rate + DESCENT), 0.0), 2.0)
        self._seen = True

    def lose_sight(self) -> None:
        self._height = None
        self._still_for = self.unreported = 0.0
        self._seen = False
