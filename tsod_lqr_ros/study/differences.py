"""How a robot differs from its simulator, from the twin of its log."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.identification.twin.posterior import MISFITS, Posterior
from tsod_lqr_ros.learning.twin.findings import deviation

_ALIKE = 0.85  # correlation at which two parts cannot be told apart
_SHOWS = 2.0  # deviations
_VAGUE = 0.125  # share of itself by which the effect of a command may be in doubt
_SLOW = 1e-3  # per period; slower modes are drifts


class Quantity(NamedTuple):
    value: float
    deviations: Array

    @property
    def std(self) -> float:
        return float(deviation(self.deviations))

    @property
    def shows(self) -> bool:
        return abs(self.value) > _SHOWS * self.std

    def text(self, unit: str = "", factor: float = 1.0) -> str:
        """With as many digits as its deviation allows."""
        value, std = factor * self.value, abs(factor) * self.std
        digits = int(np.clip(-np.floor(np.log10(std / 3 + 1e-300)), 0, 12))
        return f"{round(value, digits) + 0.0:.{digits}f} ± {std:.{digits}f} {unit}".rstrip()


class Differences:
    def __init__(self, posterior: Posterior, commands: Sequence[str], units: Sequence[str]) -> None:
        """`units` has one for each command: N, N m, or nothing."""
        self.posterior, self._commands, self._units = posterior, commands, units
        terms, (drive, doubt), n = posterior.terms, posterior.drive, posterior.terms.n
        assert terms.simulator is not None
        self._simulator = np.zeros((1, n + terms.coupling.shape[0] + 1, terms.simulator.shape[1] + 1))
        self._simulator[:, terms.moved, :-1] = terms.simulator
        self._simulator[:, terms.joints.positions, terms.joints.velocities] = terms.periods
        parts = {
            "strength": self._spread(self._strength),
            "lag": (drive[0], doubt[:, 0]),
            "delay": (drive[1], doubt[:, 1]),
            "lateness": (drive[:2].sum(axis=0), doubt[:, :2].sum(axis=1)),
            "dead zone": (drive[2], doubt[:, 2]),
            "load": posterior.load,
        }
        if terms.has_joints:
            parts |= {"dry friction": (drive[3], doubt[:, 3]), "viscous friction": self._spread(posterior.viscous)}
            parts["inertia"] = self._spread(self._inertia)
        self.parts = [
            {name: Quantity(float(value[i]), spread[:, i]) for name, (value, spread) in parts.items()}
            for i in range(len(commands))
        ]

    def _spread(self, quantity: Callable[[Array], Array]) -> tuple[Array, Array]:
        return self.posterior.spread(lambda thetas: quantity(self.posterior.terms.motions(thetas)))

    def _strength(self, motions: Array) -> Array:
        terms = self.posterior.terms
        real, simulated = (
            each[:, : terms.n, terms.n : -1] / terms.increment[:, None] for each in (motions, self._simulator)
        )
        return np.asarray((real * simulated).sum(axis=1) / (simulated**2).sum(axis=1))

    def _inertia(self, motions: Array) -> Array:
        terms = self.posterior.terms
        mobility = np.einsum("ij,kji->ki", terms.coupling, motions[:, : terms.n, terms.n : -1])
        return np.asarray(self.posterior.log.period / np.where(mobility != 0, mobility, np.nan))

    def _quickest(self, motions: Array) -> Array:
        """Per second: the growth of the fastest unstable mode, and the frequency of the fastest swing."""
        n, log = self.posterior.terms.n, self.posterior.log
        poles = np.linalg.eigvals(motions[:, :n, :n]).astype(complex)
        poles = poles if self.posterior.terms.has_joints else np.log(poles + 1 + 1e-300)
        return np.column_stack((poles.real.max(axis=1), np.abs(poles.imag).max(axis=1) / 2 / np.pi)) / log.period

    @property
    def doubt(self) -> str:
        """Why none of the figures can be trusted, if so."""
        if self.posterior.misfit > MISFITS:
            return "The twin does not fit this log: a state may be missing, or the motion too wide for a linear model."
        if vague := [name for name, part in zip(self._commands, self.parts, strict=True) if not _is_clear(part)]:
            return f"The log cannot tell what {', '.join(vague)} does. Record with random excitation added to it."
        return ""

    def rows(self) -> Iterator[tuple[str, str, str, str]]:
        """The command, what is measured, the robot's value and the simulator's."""
        with np.errstate(all="ignore"):
            brakes, inertias = (
                (self.posterior.viscous(self._simulator)[0], self._inertia(self._simulator)[0])
                if self.posterior.terms.has_joints
                else np.zeros((2, len(self.parts)))
            )
        for name, unit, part, brake, inertia in zip(
            self._commands, self._units, self.parts, brakes, inertias, strict=True
        ):
            per_speed, mass = {"N": ("N s/m", "kg"), "N m": ("N m s", "kg m²")}.get(unit, ("", ""))
            for kind, shown, factor, simulated in (
                ("strength", "%", 100, 100),
                ("inertia", mass, 1, inertia),
                ("dry friction", unit, 1, 0),
                ("viscous friction", per_speed, 1, brake),
                ("dead zone", unit, 1, 0),
                ("load", unit, 1, 0),
                *((kind, "ms", 1000, 0) for kind in ("lateness", "lag", "delay")),
            ):
                if kind in part and np.isfinite(part[kind].value):
                    yield (
                        name,
                        kind,
                        part[kind].text(shown, factor),
                        f"{round(simulated, 9) + 0.0:.3g} {shown}".rstrip(),
                    )
        (values, spread), simulated = self._spread(self._quickest), self._quickest(self._simulator)[0]
        for index, (kind, unit) in enumerate((("fastest fall", "1/s"), ("fastest swing", "Hz"))):
            if simulated[index] * self.posterior.log.period > _SLOW:
                quantity = Quantity(values[index], spread[:, index])
                yield "", kind, quantity.text(unit), f"{simulated[index]:.3g} {unit}"

    def summary(self) -> list[str]:
        """A line for each command, with what stands out from its uncertainty."""
        lines = []
        for name, unit, part in zip(self._commands, self._units, self.parts, strict=True):
            said = [
                f"{kind} {part[kind].text(unit)}"
                for kind in ("dry friction", "dead zone", "load")
                if kind in part and part[kind].shows
            ]
            said += [f"commands act {part['lateness'].text('ms', 1000)} late"] * part["lateness"].shows
            gap = part["strength"]._replace(value=part["strength"].value - 1)
            if gap.shows:
                size = gap.text("%", np.copysign(100, gap.value))
                said.append(f"it moves the robot {size} {'more' if gap.value > 0 else 'less'}")
            lines.append(f"{name}: {'; '.join(said) or 'no difference stands out'}.")
        return lines

    def confusions(self) -> list[str]:
        """Parts whose errors make up for each other."""
        said = []
        for name, part in zip(self._commands, self.parts, strict=True):
            kinds = [kind for kind in part if kind not in ("lateness", "inertia")]
            pairs = [
                f"the {one} from the {other}"
                for one, other in itertools.combinations(kinds, 2)
                if _trade(part[one], part[other])
            ]
            said += [f"For {name}, the log cannot tell {', or '.join(pairs)}."] * bool(pairs)
        return said

    def as_json(self) -> list[dict[str, Any]]:
        return [
            {kind.replace(" ", "_"): {"value": each.value, "std": each.std} for kind, each in part.items()}
            for part in self.parts
        ]


def _is_clear(part: dict[str, Quantity]) -> bool:
    return part["strength"].std < _VAGUE * abs(part["strength"].value)


def _trade(one: Quantity, other: Quantity) -> bool:
    alike = bool(abs(one.deviations @ other.deviations) > _ALIKE * one.std * other.std > 0)
    return alike and any(each.std > abs(each.value) / 5 for each in (one, other))
