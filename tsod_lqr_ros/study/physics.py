"""Studies on nonlinear robots, with offline data from a perturbed MuJoCo model."""

from functools import partial

import numpy as np

from tsod_lqr_ros.plants.base import Plant
from tsod_lqr_ros.plants.cartpole import CartPole
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant
from tsod_lqr_ros.share import config_file
from tsod_lqr_ros.study.scenario import Scenario

_PERTURBATION = 0.1
_UPRIGHT = (0.0, -0.1)  # in cartpole.urdf
_ARM_POSES = ((0.0, -0.5, 1.0), (0.5, -0.9, 1.3), (-0.4, -0.2, 0.6))
_PAYLOAD = 1.0
_ARM_R, _ARM_EXCITATION = (0.00586, 0.00609, 0.304), (1.72, 1.69, 0.239)  # soft, so that a payload shows


def _cartpoles(physics: tuple[float, float, float], rng: np.random.Generator) -> tuple[Plant, list[Plant]]:
    simulator = MujocoPlant(
        config_file("cartpole.urdf"), actuated=["slider"], pose=_UPRIGHT, perturbation=_PERTURBATION, rng=rng
    )
    return CartPole(*physics), [simulator]


def _arms(rng: np.random.Generator) -> tuple[Plant, list[Plant]]:
    arm = partial(MujocoPlant, config_file("arm.urdf"), pose=_ARM_POSES[0])
    return arm(payload=_PAYLOAD, noise_std=np.repeat([1e-4, 2e-3], 3)), [arm(perturbation=_PERTURBATION, rng=rng)]


def scenarios() -> list[Scenario]:
    cartpoles = [
        Scenario(
            f"cart-pole {physics[0]:g} kg",
            partial(_cartpoles, physics),
            r=0.1,
            start=np.array([0, 0.1, 0, 0]),
            reach=np.array([3, np.pi / 2, np.inf, np.inf]),
            command_limits=(-20.0, 20.0),
            nonlinear=True,
            labels=("cart (m)", "pole (rad)"),
        )
        for physics in ((1.5, 0.15, 0.6), (2.2, 0.2, 0.8))
    ]
    nominal = MujocoPlant(config_file("arm.urdf"), pose=_ARM_POSES[0])
    low, high = nominal.command_limits()
    arm = Scenario(
        f"arm with {_PAYLOAD:g} kg",
        _arms,
        q=np.repeat([1.0, 0.04], 3),
        r=np.array(_ARM_R),
        excitation=np.array(_ARM_EXCITATION),
        reach=np.repeat([np.pi, np.inf], 3),
        references=tuple((500 * i, np.array([*pose, 0, 0, 0])) for i, pose in enumerate(_ARM_POSES) if i),
        command_limits=(low, high),
        nonlinear=True,
        labels=("waist (rad)", "shoulder (rad)"),
    )
    return [*cartpoles, arm]
