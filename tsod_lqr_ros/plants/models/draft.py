"""A description that has been read, before its base is chosen and its joints are locked."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.recordings.quaternions import Quaternion

Limits = tuple[float, float]
ENDLESS = 1e6  # rad or m: a limit beyond this is none
INTERFACES = ("effort", "velocity", "position")  # the one that controls best comes first


class Mimic(NamedTuple):
    leader: str
    factor: float
    offset: float


class Rotor(NamedTuple):
    name: str
    site: str
    wrench: Array  # force and torque at the site, for a command of 1 N, or 1 N m if there is no force
    limits: Limits


@dataclass
class Draft:
    spec: Any  # MuJoCo's, with no actuators
    floats: bool = False  # the description gives the base a free joint
    anchored: bool = False  # it ties the base to the world
    driven: list[str] = field(default_factory=list)  # empty if it does not say
    efforts: dict[str, Limits] = field(default_factory=dict)
    speeds: dict[str, float] = field(default_factory=dict)
    soft_ranges: dict[str, Limits] = field(default_factory=dict)  # of URDF's <safety_controller>
    mimics: dict[str, Mimic] = field(default_factory=dict)
    radii: dict[str, float] = field(default_factory=dict)  # of what a joint turns, if that is round
    rotors: list[Rotor] = field(default_factory=list)
    home: dict[str, float] = field(default_factory=dict)
    interfaces: dict[str, list[str]] = field(default_factory=dict)  # the commands that each joint takes
    sensed: dict[str, list[str]] = field(default_factory=dict)  # likewise its states, where it says so
    rangeless: dict[str, float] = field(default_factory=dict)  # joints whose limits are one value
    imu: tuple[str, Quaternion] | None = None  # its body, and how it is turned against that
    drivers: list[str] = field(default_factory=list)  # the hardware plugins of ros2_control
    mended: list[str] = field(default_factory=list)  # links whose described inertia no body can have
    notes: list[str] = field(default_factory=list)  # for the user, wherever it was not taken at its word
    text: str = ""  # the description, in one file that needs no other

    def note(self, text: str, names: Iterable[str]) -> None:
        """Only if there are any names."""
        if listed := ", ".join(dict.fromkeys(names)):
            self.notes.append(f"{text}: {listed}.")
