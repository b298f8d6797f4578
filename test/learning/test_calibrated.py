import inspect
import itertools
from dataclasses import replace

import numpy as np
import pytest
from support import HEAVY, SIMULATED, Loop, model_error, source_of, trajectory

from tsod_lqr_ros import GuardedLqr, OfflineSource, TsodError, TsodLqr, solve_lqr
from tsod_lqr_ros.plants.cartpole import CartPole
from tsod_lqr_ros.plants.catalogue import PAPER
from tsod_lqr_ros.plants.linear import LinearPlant


def drive(controller, plant, steps, seed=0, sensor=0.0, units=1.0):
    rng, x, commands = np.random.default_rng(seed), np.zeros(plant.n), []
    for _ in range(steps):
        commands.append(controller.step(units * (x + sensor * rng.standard_normal(plant.n))))
        x = plant.step(x, commands[-1], rng)
    return np.array(commands)


def test_learns_a_heavier_plant():
    controller = TsodLqr([source_of(SIMULATED)], 1, 0.1, seed=0)
    assert abs(controller.theta[4, 3] - HEAVY.b[3, 0]) > 0.01
    drive(controller, HEAVY, 1500)
    np.testing.assert_allclose(controller.theta[4], HEAVY.b[:, 0], atol=0.002)


def test_with_nothing_to_make_up_for_the_command_is_the_gain_times_the_state():
    controller, x = TsodLqr([source_of(SIMULATED)], 1, 0.1, seed=0, exploration=0), np.array([0.01, 0.02, 0.0, 0.0])
    np.testing.assert_allclose(controller.step(x), controller.gain @ x)


def test_same_seed_gives_the_same_commands():
    runs = [drive(TsodLqr([source_of(SIMULATED)], 1, 0.1, seed=seed), HEAVY, 50) for seed in (1, 1, 2)]
    np.testing.assert_array_equal(runs[0], runs[1])
    assert not np.array_equal(runs[0], runs[2])


@pytest.mark.parametrize("sensor", [0.0, 0.006])
def test_millimetres_change_the_commands_by_rounding_only(sensor):
    x, u = trajectory(SIMULATED)
    runs = []
    for units in (np.ones(4), np.array([1000.0, 1, 1000, 1])):
        controller = TsodLqr([OfflineSource.from_trajectory(x * units, u)], units**-2, 0.1, seed=0)
        runs.append(drive(controller, HEAVY, 1500, sensor=sensor, units=units))
    assert np.abs(runs[0] - runs[1]).max() < 1e-6 * np.abs(runs[0]).max()


def test_infers_the_gap():
    gaps = []
    for plant in (SIMULATED, CartPole(2.2, 0.2, 0.8).linearised()):
        loop = Loop(plant)
        loop.run(1000)
        gaps.append(float(loop.learner.report()["gap"]))
    assert gaps[0] < 0.1 < 0.2 < gaps[1]


def test_m_delta_caps_how_far_it_moves():
    capped = TsodLqr([replace(source_of(SIMULATED), m_delta=1e-5)], 1, 0.1, seed=0)
    free = TsodLqr([source_of(SIMULATED)], 1, 0.1, seed=0)
    for controller in (capped, free):
        drive(controller, HEAVY, 200)
    moved = [abs(controller.theta[4, 3] - source_of(SIMULATED).theta[4, 3]) for controller in (capped, free)]
    assert moved[0] < moved[1] / 4


def test_estimates_each_states_noise_after_a_noiseless_simulator():
    noise = np.array([0.0005, 0.001, 0.004, 0.01])
    loop = Loop(LinearPlant(HEAVY.a, HEAVY.b, noise), simulator=LinearPlant(SIMULATED.a, SIMULATED.b, 0.0))
    loop.run(1500)
    np.testing.assert_allclose(np.sqrt(loop.learner.variance), noise, rtol=0.15)


def test_finds_friction_that_the_simulator_lacks():
    plant = CartPole(friction=4.0).linearised()
    loop = Loop(plant)
    loop.run(3000)
    assert loop.learner.model[2, 2] == pytest.approx(plant.a[2, 2], abs=0.3 * (1 - plant.a[2, 2]))


@pytest.mark.parametrize("order", [1, -1])
def test_a_source_of_the_wrong_sign_loses_its_weight(order):
    offline = [source_of(PAPER), source_of(LinearPlant(PAPER.a, -PAPER.b))][::order]
    controller = TsodLqr(offline, 1, 1, seed=0)
    drive(controller, PAPER, 30)
    assert model_error(controller.theta.T, PAPER) < 0.3


@pytest.mark.parametrize("given", [0.006, None])
def test_sensor_noise_does_not_bias_the_estimate(given):
    controller = TsodLqr([source_of(SIMULATED)], 1, 0.1, seed=0, measurement_std=given)
    drive(controller, HEAVY, 3000, sensor=0.006)
    np.testing.assert_allclose(np.diag(controller.theta), np.diag(HEAVY.a), atol=0.015)
    np.testing.assert_allclose(controller.theta[4, 2:], HEAVY.b[2:, 0], rtol=0.2)


@pytest.mark.parametrize("noise", [0.0, 0.0005])
@pytest.mark.parametrize("onset", [0, 400])
def test_constant_load_leaves_no_steady_error_and_b_unharmed(noise, onset):
    loop = Loop(LinearPlant(HEAVY.a, HEAVY.b, noise))
    loop.state = np.array([0.0, 0.05, 0, 0])
    loop.run(onset)
    loop.cycle.set_reference([0.3, 0, 0, 0])
    settled = loop.run(3000, load=1.0)[-1500:]
    assert settled[:, 0].mean() == pytest.approx(0.3, abs=0.02 if noise else 1e-4)
    np.testing.assert_allclose(loop.learner.model[2:, 4], HEAVY.b[2:, 0], rtol=0.25)


@pytest.mark.long
def test_learns_a_payload_picked_up_mid_run():
    loaded = CartPole(2.6, 0.15, 0.5).linearised()
    for forgetting, seed in itertools.product((1.0, 0.995), range(4)):
        loop = Loop(forgetting=forgetting, seed=seed)
        loop.run(2000)
        loop.plant = loaded
        loop.run(1000)
        # Nearer to the loaded cart than to the one before.
        assert abs(loop.learner.model[2, 4] - loaded.b[2, 0]) < 0.3 * abs(HEAVY.b[2, 0] - loaded.b[2, 0])


def test_forgetting_follows_a_change_that_is_too_slow_to_surprise():
    errors = {1.0: [], 0.995: []}
    for forgetting, seed in itertools.product(errors, range(4)):
        loop = Loop(forgetting=forgetting, seed=seed)
        for mass in np.linspace(1.5, 2.2, 20):
            loop.plant = CartPole(mass, 0.15, 0.5).linearised()
            loop.run(100)
        errors[forgetting].append(abs(loop.learner.model[2, 4] - loop.plant.b[2, 0]))
    assert np.mean(errors[0.995]) < 0.7 * np.mean(errors[1.0])


def test_forgetting_does_not_wind_up_at_rest():
    loop = Loop(forgetting=0.99)
    loop.run(1000)
    loop.plant = LinearPlant(HEAVY.a, HEAVY.b, 0.0)
    loop.run(1000)
    learnt, gains = loop.learner.model, []
    for _ in range(5000):
        loop.tick()
        gains.append(loop.learner.gain)
    np.testing.assert_allclose(loop.learner.model[:, 4], learnt[:, 4], atol=0.002)
    assert (np.std(gains, axis=0) < 0.1 * np.abs(np.mean(gains, axis=0))).all()


def test_holds_a_gain_for_several_steps():
    controller, gains = TsodLqr([source_of(SIMULATED)], 1, 0.1, seed=0, hold_steps=5), []
    x, rng = np.zeros(4), np.random.default_rng(0)
    for _ in range(20):
        x = HEAVY.step(x, controller.step(x), rng)
        gains.append(controller.gain[0, 0])
    assert [len(set(gains[i : i + 5])) for i in range(0, 20, 5)] == [1] * 4
    assert len(set(gains)) == 4


def test_delayed_command_is_lqr_on_the_augmented_model():
    source, x = source_of(SIMULATED), np.array([0.1, 0.02, 0, 0])
    controller = TsodLqr([source], 1, 0.1, exploration=0, delay_steps=1)
    model = controller.theta.T
    first, following = controller.step(x), model[:, :4] @ x
    second = controller.step(following)
    gain = solve_lqr(np.vstack((model, np.zeros(5))), np.eye(5)[:, 4:], [1, 1, 1, 1, 1e-12], 0.1).gain
    np.testing.assert_allclose(second, gain @ np.concatenate((following, first)), rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "papr"}, "Did you mean 'paper'"),
        ({"forgetting": 1.5}, "forgetting must be between"),
        ({"measurement_std": [1, 2]}, r"measurement_std must have shape \(4,\)"),
        ({"method": "paper", "forgetting": 0.99}, "need the method 'calibrated'"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(TsodError, match=words):
        TsodLqr([source_of(SIMULATED)], 1, 1, **options)


def test_bad_state_changes_nothing():
    controller = TsodLqr([source_of(SIMULATED)], 1, 1, seed=0)
    before = controller.theta
    for state in ([1, 2, 3], [np.nan, 0, 0, 0]):
        with pytest.raises(TsodError, match="x must"):
            controller.step(state)
    np.testing.assert_array_equal(controller.theta, before)


def test_sources_of_different_sizes_are_refused():
    with pytest.raises(TsodError, match="disagree in size"):
        TsodLqr([source_of(SIMULATED), source_of(PAPER)], 1, 1)


@pytest.mark.parametrize(
    "public",
    [
        GuardedLqr.from_file,
        GuardedLqr.step,
        GuardedLqr.set_reference,
        GuardedLqr.save,
        TsodLqr,
        TsodLqr.step,
        OfflineSource.from_trajectory,
        solve_lqr,
    ],
)
def test_every_public_argument_is_documented(public):
    assert [name for name in inspect.signature(public).parameters if f"{name}:" not in public.__doc__] in ([], ["self"])


def test_every_step_flies_another_sample_than_the_one_before():
    controller, x, rng, gains = (
        TsodLqr([source_of(SIMULATED)], 1, 0.1, seed=0),
        np.zeros(4),
        np.random.default_rng(0),
        [],
    )
    for _ in range(600):
        x = HEAVY.step(x, controller.step(x), rng)
        gains.append(controller.gain.tobytes())
    assert all(last != gain for last, gain in itertools.pairwise(gains))
    assert len(set(gains)) > 50
