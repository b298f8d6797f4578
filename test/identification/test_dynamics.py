"""The signals and the checkpoint must belong to the rigid bodies in `dynamics`."""

import json

import numpy as np
import pytest
from robots import ARM_POSE, Flown, recorded
from support import ROOT

from tsod_lqr_ros import GuardedLqr, TsodError
from tsod_lqr_ros.control.kinds.arm import WatchedArm
from tsod_lqr_ros.identification.checkpoint import made_for, save_checkpoint
from tsod_lqr_ros.settings.controller import cycle_of, prior_of
from tsod_lqr_ros.settings.declaration import build
from tsod_lqr_ros.settings.parameter_file import read_parameters
from tsod_lqr_ros.settings.parameters import ControllerParameters

JOINTS, SWAPPED = ["waist", "shoulder", "elbow"], ["waist", "elbow", "shoulder"]
POSITION, VELOCITY = "/joint_states:position[{}]", "/joint_states:velocity[{}]"


@pytest.fixture(scope="module")
def arm(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("arm"), ROOT / "config/arm.urdf", pose=ARM_POSE)


def cycle_with(arm, **changes):
    values = read_parameters([arm], "tsod_controller")
    prior = prior_of(build(ControllerParameters, values))
    return cycle_of(build(ControllerParameters, values | {"hold_at_start": []} | changes), prior)


def signals(joints, *forms):
    return [form.format(joint) for form in forms for joint in joints]


@pytest.mark.parametrize("shadow", [False, True])
@pytest.mark.parametrize(
    ("name", "texts", "named"),
    [
        ("state", signals(SWAPPED, POSITION, f"rate({POSITION})"), "elbow"),
        ("state", signals(SWAPPED, f"{POSITION} * -1 + 0.1", f"{VELOCITY} * -1"), "elbow"),
        ("state", signals(JOINTS, POSITION) + signals(SWAPPED, f"rate({POSITION})"), "elbow"),
        ("state", signals(JOINTS, VELOCITY, POSITION), "waist"),
        ("observed_command", signals(SWAPPED, "/joint_states:effort[{}]"), "elbow"),
    ],
)
def test_joints_in_another_order_are_refused(arm, shadow, name, texts, named):
    with pytest.raises(TsodError, match=rf"\[{named}\].*' is out of order in {name}.*waist, shoulder, elbow"):
        cycle_with(arm, shadow=shadow, **{name: texts})


@pytest.mark.parametrize(
    "state",
    [
        signals(JOINTS, f"2 * {POSITION} - 1", f"rate(2 * {POSITION})"),
        signals("abc", POSITION, VELOCITY),
        signals("123", "q{} (rad)", "v{}"),
    ],
)
def test_derived_signals_other_names_and_columns_are_taken(arm, state):
    assert isinstance(cycle_with(arm, shadow=True, state=state).kind, WatchedArm)


@pytest.mark.parametrize(("text", "words"), [(None, "does not exist"), ("{", "is damaged")])
def test_shadow_mode_refuses_dynamics_that_it_cannot_read(arm, tmp_path, text, words):
    if text:
        (tmp_path / "d.json").write_text(text)
    with pytest.raises(TsodError, match=f"d.json {words}"):
        cycle_with(arm, shadow=True, dynamics=str(tmp_path / "d.json"))


def saved(arm, path, without=""):
    robot = Flown(arm)
    robot.run(0.2)
    cycle = robot.controller._cycle
    identity = made_for(cycle, robot.values["command"])
    snapshot = cycle.snapshot()
    snapshot["bodies"]["mean"][cycle.learner.arm.bodies.dry] = 0.1
    save_checkpoint(path, snapshot, {key: value for key, value in identity.items() if key != without})
    return path


def scaled(arm, path, entry, factor):
    content = json.loads((arm.parent / "dynamics.json").read_text())
    path.write_text(json.dumps(content | {entry: (factor * np.array(content[entry])).tolist()}))
    return path


def test_a_checkpoint_is_refused_by_other_dynamics_and_by_none(arm, tmp_path):
    checkpoint = saved(arm, tmp_path / "c.npz")
    with pytest.raises(TsodError, match="other dynamics, which differ in masses"):
        GuardedLqr.from_file(arm, checkpoint=checkpoint, dynamics=scaled(arm, tmp_path / "d.json", "masses", 1.2))
    with pytest.raises(TsodError, match="made with dynamics"):
        GuardedLqr.from_file(arm, checkpoint=checkpoint, dynamics="", safe_action="constant", speed_limit=[])


@pytest.mark.parametrize(("without", "entry"), [("", "bandwidth"), ("dynamics", "masses")])
def test_a_checkpoint_opens_if_it_was_made_for_the_same_bodies_or_does_not_say(arm, tmp_path, without, entry):
    checkpoint, dynamics = saved(arm, tmp_path / "c.npz", without), scaled(arm, tmp_path / "d.json", entry, 1.2)
    robot = GuardedLqr.from_file(arm, checkpoint=checkpoint, dynamics=dynamics)
    assert robot.body["friction"] == pytest.approx([0.1] * 3)
