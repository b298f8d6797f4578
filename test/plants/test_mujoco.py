import numpy as np
import pytest
from support import ROOT

from tsod_lqr_ros import TsodError
from tsod_lqr_ros.plants.cartpole import CartPole
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant
from tsod_lqr_ros.plants.policies import ExcitedGain, run_episodes, transitions
from tsod_lqr_ros.settings.starter.choices import RecordOptions
from tsod_lqr_ros.settings.starter.parameters import starting_parameters

CARTPOLE, ARM = ROOT / "config/cartpole.urdf", ROOT / "config/arm.urdf"


def test_the_urdf_is_the_analytic_cart_pole():
    plant = MujocoPlant(CARTPOLE, actuated=["slider"], pose=[0, -0.1])
    np.testing.assert_allclose(np.hstack(plant.model()), np.hstack(CartPole().model()), atol=3e-3)


def test_a_perturbed_arm_is_seeded_and_holds_its_pose():
    arms = [
        MujocoPlant(ARM, pose=[0.2, -0.5, 1.0], perturbation=0.3, rng=np.random.default_rng(seed)) for seed in (1, 1, 2)
    ]
    assert arms[0].operating_command[1] == arms[1].operating_command[1] != arms[2].operating_command[1]
    for arm in arms:
        np.testing.assert_allclose(
            arm.flow(arm.operating_state, arm.operating_command), arm.operating_state, atol=1e-10
        )


def test_mjcf_loads_and_the_state_follows_the_order_given(tmp_path):
    (tmp_path / "m.xml").write_text(
        '<mujoco><worldbody><body><joint name="x" type="slide" axis="1 0 0"/><joint name="z" type="slide"/>'
        '<geom size=".1" mass="2"/></body></worldbody></mujoco>'
    )
    np.testing.assert_allclose(MujocoPlant(tmp_path / "m.xml", joints=["z", "x"]).operating_command, [2 * 9.81, 0])


def test_an_episode_that_leaves_its_bounds_restarts_with_no_false_transition():
    plant, rng = MujocoPlant(ARM, pose=[0, -0.5, 1]), np.random.default_rng(0)
    policy = ExcitedGain(plant, np.eye(6), np.eye(3), np.full(3, 2.0), rng)
    samples = list(run_episodes(plant, policy, 300, rng, reach=np.repeat([0.1, np.inf], 3)))
    regressors, following = transitions(iter(samples))
    assert len(regressors) == 300
    assert len(samples) > 305
    np.testing.assert_allclose([plant.flow(row[:6], row[6:]) for row in regressors], following, atol=1e-9)


@pytest.mark.parametrize(
    ("actuated", "pose", "words"),
    [
        (["slidr"], {}, "no joint 'slidr'. Did you mean 'slider'"),
        (["slider"], {"knee": 1.0}, "no joint 'knee'"),
        (["slider"], {"hinge": 0.5}, "cannot be held: the joint hinge is not actuated"),
        (["slider"], {"hinge": -0.1, "slider": 5.0}, r"cannot be held: slider must be inside \(-3, 3\)"),
    ],
)
def test_a_bad_request_is_named(tmp_path, actuated, pose, words):
    with pytest.raises(TsodError, match=words):
        starting_parameters(RecordOptions(CARTPOLE, actuated, pose))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ARM.read_text().replace('effort="60"', 'effort="1"'), "shoulder needs an effort of"),
        ("<robot><xacro:include/></robot>", "xacro cannot expand"),
        ("<robot", "cannot be read as XML"),
    ],
)
def test_a_bad_model_is_named(tmp_path, text, words):
    (tmp_path / "robot.urdf").write_text(text)
    with pytest.raises(TsodError, match=words):
        starting_parameters(RecordOptions(tmp_path / "robot.urdf"))
