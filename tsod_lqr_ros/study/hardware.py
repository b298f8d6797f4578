"""MuJoCo robots with the flaws of real hardware. Their simulators have none, and their masses differ."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from tsod_lqr_ros.plants.base import Plant
from tsod_lqr_ros.plants.flaws import Flaws
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant
from tsod_lqr_ros.study.robots import Robot
from tsod_lqr_ros.study.scenario import Scenario

USUAL = ("encoders", "friction", "lag", "all", "all, quiet")
HARSH = ("slow", "bus", "stale", "sticky", "loose")
_MASSES = (0.8, 1.3)
_SHOVE = 4.0  # times the random pushes


def _flaws(robot: Robot) -> dict[str, Flaws]:
    def mix(friction: float, lag: float, late: float, dead: float = 0.0) -> Flaws:
        """Shares of the robot's friction, of a period twice, and of its excitation."""
        rubs, swallows = friction * np.array(robot.friction), dead * np.array(robot.excitation)
        return Flaws(robot.tick, 0.7, rubs, lag * robot.period, swallows, late * robot.period)

    every = mix(1, 0.5, 0.3, 0.2)
    return {
        "encoders": Flaws(robot.tick, 1.0),
        "friction": Flaws(dry_friction=robot.friction, dead_zone=every.dead_zone),
        "lag": Flaws(motor_lag=0.7 * robot.period, command_delay=0.4 * robot.period),
        "all": every,
        "all, quiet": every,
        "slow": mix(0.5, 2, 1.2, 0.1),
        "bus": mix(0.3, 0.3, 2.5),
        "stale": replace(mix(0.5, 0.5, 0.3), stale_steps=2),
        "sticky": replace(mix(1, 0.5, 0.3), stiction=0.8, cogging=0.3),
        "loose": replace(mix(0.5, 0.5, 0.3), backlash=3, encoder_noise=0.5),
    }


def _plants(robot: Robot, quiet: bool, rng: np.random.Generator) -> tuple[Plant, list[Plant]]:
    plant = partial(MujocoPlant, robot.file, actuated=robot.actuated, pose=robot.pose, period=robot.period)
    noise = np.concatenate((np.zeros(len(robot.push)), robot.push))
    return plant(mass_factor=rng.uniform(*_MASSES), noise_std=0.0 if quiet else noise), [plant(noise_std=noise / 10)]


def scenarios(robots: dict[str, Robot], mixes: Sequence[str], effort_price: float = 1.0) -> list[Scenario]:
    return [
        Scenario(
            f"{name}, {mix}",
            partial(_plants, robot, mix.endswith("quiet")),
            q=robot.q,
            r=effort_price * np.array(robot.r),
            period=robot.period,
            excitation=np.array(robot.excitation),
            flaws=_flaws(robot)[mix],
            start=np.concatenate((robot.start, np.zeros(len(robot.start)))),
            reach=np.concatenate((robot.reach, np.full(len(robot.start), np.inf))),
            shove=np.concatenate((np.zeros(len(robot.start)), _SHOVE * np.array(robot.push))),
            command_limits=(-np.array(robot.limit), np.array(robot.limit)),
            nonlinear=True,
        )
        for name, robot in robots.items()
        for mix in mixes
    ]
