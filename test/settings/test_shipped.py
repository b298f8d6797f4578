"""The files in config/ describe what they say."""

import numpy as np
import pytest
from support import ROOT

from tsod_lqr_ros.identification.prior import Prior
from tsod_lqr_ros.learning.offline import fit_source
from tsod_lqr_ros.plants.policies import transitions
from tsod_lqr_ros.settings.controller import cycle_of, envelope_of, request_of
from tsod_lqr_ros.settings.declaration import build
from tsod_lqr_ros.settings.parameter_file import read_parameters
from tsod_lqr_ros.settings.parameters import ControllerParameters, SimulatorParameters, check_names
from tsod_lqr_ros.settings.plant import plant_of, trajectory_of


def shipped(*names):
    values = read_parameters([ROOT / f"config/{name}.yaml" for name in names], "tsod_controller")
    assert check_names(values) == []
    return values


@pytest.mark.parametrize("names", [["cartpole"], ["cartpole", "cartpole_robot"], ["paper", "paper_robot"], ["gazebo"]])
def test_a_file_gives_a_controller_whose_first_gain_holds_its_plant(names):
    model = {"model": str(ROOT / "config/cartpole.urdf")}
    simulator, robot = (build(SimulatorParameters, shipped(*files) | model) for files in (names[:1], names))
    parameters = build(ControllerParameters, shipped(*names))
    point = request_of(parameters).operating_point()
    regressors, following = transitions(trajectory_of(simulator, plant_of(simulator)))
    cycle = cycle_of(parameters, Prior([fit_source(regressors - point, following - point[: following.shape[1]])]))
    a, b = plant_of(robot).model()
    assert np.abs(np.linalg.eigvals(a + b @ cycle.gain)).max() < 1
    assert np.isfinite(cycle.envelope.command_max).all()


def test_the_base_has_a_burgers_limits():
    envelope = envelope_of(build(ControllerParameters, shipped("cmd_vel")))
    assert (envelope.command_max.tolist(), envelope.safe_command.tolist()) == ([0.22, 2.8], [0, 0])
