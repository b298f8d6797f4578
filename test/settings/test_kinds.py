"""Each kind of robot that `record` knows, and how another is added."""

import pytest
from support import ROOT

from tsod_lqr_ros import TsodError
from tsod_lqr_ros.settings.starter import kinds
from tsod_lqr_ros.settings.starter.choices import RecordOptions
from tsod_lqr_ros.settings.starter.kinds.underactuated import Underactuated
from tsod_lqr_ros.settings.starter.parameters import starting_parameters

BY_KIND = {"dynamics", "safe_action", "safe_hold", "multirotor", "reference", "hold_at_start", "command_rate_max"}


def options_for(model, **options):
    if model == "cartpole.urdf":
        options |= {"actuated": ["slider"], "pose": {"hinge": -0.1}}
    return RecordOptions(ROOT / "config" / model, **options)


@pytest.mark.parametrize(
    ("model", "interface", "expected"),
    [
        ("arm.urdf", "effort", {"dynamics", "safe_action", "hold_at_start"}),
        ("arm.urdf", "velocity", {"dynamics", "hold_at_start"}),
        ("arm.urdf", "position", {"dynamics", "safe_hold", "hold_at_start", "command_rate_max"}),
        ("cartpole.urdf", "effort", set()),
        ("cartpole.urdf", "velocity", {"hold_at_start"}),
        ("balancer.urdf", "effort", {"reference", "hold_at_start"}),
        ("balancer.urdf", "velocity", {"reference", "hold_at_start", "command_rate_max"}),
        ("quadrotor.xml", "effort", {"multirotor", "safe_action", "hold_at_start"}),
    ],
)
def test_each_kind_gets_its_own_parameters_and_no_others(model, interface, expected):
    values, files, _ = starting_parameters(options_for(model, command_interface=interface))
    assert BY_KIND & set(values) == expected
    assert any(name.startswith("moveit/") for name in files) == (model == "arm.urdf")


@pytest.mark.parametrize("model", ["cartpole.urdf", "balancer.urdf", "quadrotor.xml"])
def test_only_an_effort_arms_driver_adds_gravity(model):
    with pytest.raises(TsodError, match="--driver-adds-gravity is for an arm"):
        starting_parameters(options_for(model, driver_adds_gravity=True))


def test_a_new_kind_is_a_subclass_and_an_entry(monkeypatch):
    class StaysPut(Underactuated):
        def start_and_stop(self, state):
            return {"hold_at_start": state[:1]}

    monkeypatch.setattr(kinds, "KINDS", (StaysPut, *kinds.KINDS))
    values = starting_parameters(options_for("cartpole.urdf")).values
    assert values["hold_at_start"] == values["state"][:1]
