"""What `tsod-lqr record --model` writes, with a prior in place of the bags, so that it needs no ROS."""

from pathlib import Path

from tsod_lqr_ros.files import write_atomically
from tsod_lqr_ros.identification.prior import Prior, save_prior
from tsod_lqr_ros.learning.offline import fit_source
from tsod_lqr_ros.plants.policies import transitions
from tsod_lqr_ros.settings.controller import request_of
from tsod_lqr_ros.settings.declaration import build
from tsod_lqr_ros.settings.parameter_file import read_parameters
from tsod_lqr_ros.settings.parameters import ControllerParameters, SimulatorParameters
from tsod_lqr_ros.settings.plant import plant_of, trajectory_of
from tsod_lqr_ros.settings.starter.choices import RecordOptions
from tsod_lqr_ros.settings.starter.parameters import as_text, starting_parameters

_STEPS = 1000


def generate(folder: Path, options: RecordOptions) -> Path:
    """Returns the parameter file."""
    values, files, _ = starting_parameters(options)
    files["params.yaml"] = as_text(values | {"offline": ["$(dirname)/prior.json"], "steps": _STEPS})
    for name, text in files.items():
        write_atomically(folder / name, text.encode())
    values = read_parameters([folder / "params.yaml"], "tsod_controller")
    simulator = build(SimulatorParameters, values)
    request = request_of(build(ControllerParameters, values))
    point = request.operating_point()
    sources = []
    for number in range(simulator.models):
        regressors, following = transitions(trajectory_of(simulator, plant_of(simulator, number), number))
        sources.append(fit_source(regressors - point, following - point[: following.shape[1]], with_offset=True))
    save_prior(folder / "prior.json", Prior(sources), request)
    return folder / "params.yaml"
