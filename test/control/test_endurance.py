import gc
import sys

import numpy as np
import pytest
from support import PERIOD, Loop

from tsod_lqr_ros import TsodError
from tsod_lqr_ros.control.status import Mode
from tsod_lqr_ros.control.timing import Moment, Timing

WILD = [np.nan, np.inf, -np.inf, 1e308, -1e308, 1e150, 1e-320, 0.0]
LIMITS = {"command_min": [-3.0], "command_max": [5.0], "command_rate_max": [50.0], "safe_command": [0.5]}


@pytest.mark.parametrize("seed", range(48))
def test_arbitrary_inputs_and_timing_never_get_an_unsafe_command_out(seed):
    rng = np.random.default_rng(seed)
    options = [
        {},
        {"method": "paper", "max_samples": 2},
        {"measurement_std": 0.01},
        {"forgetting": 0.9, "delay_steps": 2},
    ]
    timing = Timing(PERIOD, ("timer", "state")[seed // 4 % 2], sim_time=seed // 8 % 2 == 1)
    bounds = {"state_max": 100.0, "angles": np.arange(4) == 1} if seed >= 32 else {}
    cycle = Loop(seed=seed, timing=timing, limits=LIMITS | bounds, **options[seed % 4]).cycle
    clock = steady = 100.0
    last, scale, chaos, commands, valid = 0.5, 0.01, 0.0, 0, False
    for _ in range(1500):
        if rng.uniform() < 0.02:
            scale, chaos = 10.0 ** rng.uniform(-12, 7), rng.choice([0, 0.02, 0.4])
        step = rng.choice([0, 1e-9, rng.exponential(0.05), 1e4]) if rng.uniform() < chaos else PERIOD
        steady += step
        clock = clock + (rng.normal(0, 100) if rng.uniform() < chaos / 4 else step) if timing.sim_time else steady
        now = Moment(clock, steady)
        if rng.uniform() >= chaos:
            values = np.where(rng.uniform(size=4) < chaos / 4, rng.choice(WILD, 4), scale * rng.standard_normal(4))
            stamp = rng.choice([*WILD, None, 5.0]) if rng.uniform() < chaos else clock
            cycle.state.receive("state", values.tolist(), None if stamp is None else float(stamp), now)
            valid = np.isfinite(values).all()
        if rng.uniform() < 0.02:
            meddle(cycle, rng, scale)
        command = cycle.advance(now)
        cycle.learn()
        if command is not None:
            assert -3 <= command[0] <= 5
            if cycle.status.mode in (Mode.CONTROLLING, Mode.FALLBACK):
                assert valid
                assert abs(command[0] - last) <= 50 * PERIOD + 1e-9
                commands += 1
            else:
                assert command == [0.5]
            last = command[0]
    assert commands > 10


def meddle(cycle, rng, scale):
    actions = [
        cycle.reset,
        lambda: cycle.set_learning(rng.uniform() < 0.8),
        lambda: cycle.set_reference(scale * rng.standard_normal(4)),
        lambda: cycle.set_reference(rng.choice(WILD, 4)),
        lambda: cycle.set_cost(10.0 ** rng.uniform(-8, 8, 4), rng.choice([1e-9, 1.0, -1.0, 1e9])),
    ]
    try:
        actions[rng.integers(len(actions))]()
    except TsodError as refusal:
        assert str(refusal)


@pytest.mark.long
def test_a_million_steps_keep_memory_flat_and_the_posterior_proper():
    loop, blocks = Loop(hold_steps=10), []
    for _ in range(20):
        for _ in range(50_000):
            loop.tick()
        assert loop.cycle.status.mode is Mode.CONTROLLING
        assert np.min(loop.learner.twin()["B_std"]) > 0
        gc.collect()
        blocks.append(sys.getallocatedblocks())
    assert max(blocks[2:]) - blocks[1] < 500
    assert loop.learner.counts.learnt > 999_000
