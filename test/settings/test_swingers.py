"""`record --swing-up` on descriptions, and `check`'s flawed robots under what it writes."""

import pytest
from support import ROOT

from tsod_lqr_ros import TsodError
from tsod_lqr_ros.check.bench import Bench
from tsod_lqr_ros.check.trials import physical_fleet
from tsod_lqr_ros.settings.controller import prior_of
from tsod_lqr_ros.settings.declaration import build
from tsod_lqr_ros.settings.parameter_file import read_parameters
from tsod_lqr_ros.settings.parameters import ControllerParameters, SimulatorParameters
from tsod_lqr_ros.settings.starter.choices import RecordOptions
from tsod_lqr_ros.settings.starter.parameters import starting_parameters
from tsod_lqr_ros.study.generated import generate
from tsod_lqr_ros.study.robots import familiar, unseen

CART_POLE = (ROOT / "config/cartpole.urdf").read_text()
POLE = 'type="continuous">'


@pytest.mark.parametrize(
    ("old", "new", "options", "cause"),
    [
        pytest.param('effort="20"', 'effort="0.3"', {}, "effort limit of slider, 0.3,", marks=pytest.mark.long),
        (POLE, 'type="revolute"><limit lower="-1" upper="1" effort="0" velocity="9"/>', {}, "the range of hinge"),
        ("", "", {"pose": {"hinge": 3.041593}}, "hangs at this pose by itself"),
        ("", "", {"actuated": ["slider", "hinge"]}, "with passive joints"),
        ("", "", {"command_interface": "velocity"}, "motors that take efforts"),
        ("", "", {"unmeasured": ["hinge"]}, "every joint to be measured"),
    ],
)
def test_a_robot_that_cannot_swing_up_is_refused(tmp_path, old, new, options, cause):
    (tmp_path / "rig.urdf").write_text(CART_POLE.replace(old, new))
    given = {"actuated": ["slider"], "pose": {"hinge": -0.1}, "swing_up": True} | options
    with pytest.raises(TsodError, match=cause):
        starting_parameters(RecordOptions(tmp_path / "rig.urdf", **given))


@pytest.mark.long
@pytest.mark.parametrize("name", ["acrobot", "pendubot", "reaction wheel", "spherical pendulum"])
def test_a_flawed_robot_swings_up_and_holds_through_its_day(tmp_path, name):
    robot = (familiar() | unseen())[name]
    file = generate(tmp_path, RecordOptions(robot.file, actuated=robot.actuated, swing_up=True))
    values = read_parameters([file], "tsod_controller")
    p = build(ControllerParameters, values)
    bench = Bench(p, prior_of(p), physical_fleet(build(SimulatorParameters, values)))
    flights = [bench.flight(seed) for seed in (0, 3)]
    assert [flight.failure for flight in flights] == ["", ""]
    assert all(1 <= flight.attempts <= 2 for flight in flights)
