import bags
import numpy as np
import pytest
from robots import ARM_POSE, recorded
from support import HEAVY, ROOT, SIMULATED, trajectory

from tsod_lqr_ros import GuardedLqr, TsodError

FILE = ROOT / "config/cartpole.yaml"


@pytest.fixture(scope="module")
def make(tmp_path_factory):
    bag = bags.write(tmp_path_factory.mktemp("offline") / "bag", bags.messages(*trajectory(SIMULATED)))
    return lambda **overrides: GuardedLqr.from_file(FILE, offline=bag, **overrides)


def fly(robot, steps, state=(0, 0.05, 0, 0)):
    rng, states = np.random.default_rng(0), [np.array(state, dtype=float)]
    for _ in range(steps):
        states.append(HEAVY.step(states[-1], robot.step(states[-1]), rng))
    return np.array(states)


def test_balances_and_follows_a_reference(make):
    robot = make(seed=np.int64(1), q=np.eye(4))
    robot.set_reference([0.5, 0, 0, 0])
    assert fly(robot, 1500)[-700:, 0].mean() == pytest.approx(0.5, abs=0.06)
    assert (robot.mode, robot.cause) == ("controlling", "")


def test_faults_give_the_files_safe_command(make):
    robot = make(safe_command=0.5)
    assert (robot.step([0, np.nan, 0, 0]), robot.mode) == ([0.5], "stopped")
    assert (robot.step([3, 0, 0, 0]), robot.step([0, 0, 0, 0]), robot.mode) == ([0.5], [0.5], "tripped")
    assert "position[slider] is out of bounds" in robot.cause
    robot.reset()
    assert (robot.step([0, 0.6, 0, 0]), robot.mode) == ([20.0], "controlling")


def test_frozen_learning_is_a_fixed_gain(make):
    robot, state = make(), [0.1, 0.01, 0, 0]
    robot.set_learning(False)
    first = robot.step(state)
    fly(robot, 100)
    np.testing.assert_allclose(robot.step(state), first)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [({"sead": 1}, "Did you mean 'seed'"), ({"shadow": True}, "shadow=False"), ({"r": -1}, "positive definite")],
)
def test_bad_keywords_are_named(make, overrides, words):
    with pytest.raises(TsodError, match=words):
        make(**overrides)


def test_a_state_of_the_wrong_shape_is_refused(make):
    with pytest.raises(TsodError, match=r"x must have shape \(4,\), but has shape \(3,\)"):
        make().step([0, 0, 0])


def test_the_twin_says_what_was_found_with_its_uncertainty(make):
    robot = make()
    assert robot.twin is None
    fly(robot, 1000)
    names = ["A", "B", "lag", "delay", "dead_zone", "friction", "load"]
    assert sorted(robot.twin) == sorted(names + [f"{name}_std" for name in names])
    assert (np.abs(robot.twin["B"] - HEAVY.b) < 3 * np.array(robot.twin["B_std"]) + 1e-4).all()
    assert np.max(robot.twin["B_std"]) < 0.1 * np.abs(HEAVY.b).max()


@pytest.mark.parametrize("how", [{}, {"method": "paper", "exploration": 0.01}])
def test_what_is_saved_is_resumed(make, tmp_path, how):
    robot, state = make(seed=0, **how), [0, 0.05, 0, 0]
    fly(robot, 600)
    robot.save(tmp_path / "learnt.npz")
    fresh = make(seed=0, **how).step(state)
    resumed = make(seed=0, checkpoint=tmp_path / "learnt.npz", **how).step(state)
    assert abs(resumed - fresh) > 0.02 * abs(fresh)


def test_a_checkpoint_from_before_the_first_step_changes_nothing(tmp_path):
    file, state = recorded(tmp_path, ROOT / "config/arm.urdf", pose=ARM_POSE), [0, -0.5, 1, 0, 0, 0]
    robot = GuardedLqr.from_file(file, seed=0)
    robot.save(str(tmp_path / "new.npz"))
    resumed = GuardedLqr.from_file(file, seed=0, checkpoint=tmp_path / "new.npz")
    assert resumed.step(state) == pytest.approx(robot.step(state))


def test_a_checkpoint_that_cannot_be_written_is_named(make, tmp_path):
    with pytest.raises(TsodError, match="cannot be written"):
        make().save(tmp_path)
