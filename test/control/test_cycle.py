import numpy as np
import pytest
from support import HEAVY, PERIOD, SIMULATED, Loop, trajectory

from tsod_lqr_ros import TsodError, solve_lqr
from tsod_lqr_ros.control.gate import AGREEING
from tsod_lqr_ros.control.status import Mode
from tsod_lqr_ros.control.timing import Moment, Timing
from tsod_lqr_ros.plants.cartpole import CartPole

SAFE = {"safe_command": [0.25]}


def settled(**how):
    loop = Loop(**how)
    loop.run(300)
    return loop


def learnt(loop):
    return loop.learner.counts.learnt


def test_commands_keep_their_limits_and_the_limited_one_is_learnt_from():
    loop = Loop(limits={"command_min": [-1.5], "command_max": [2.0], "command_rate_max": [40.0]})
    loop.state = np.array([0, 0.055, 0, 0])
    sent = np.array([loop.tick()[0] for _ in range(150)])
    assert (sent.min() >= -1.5, sent.max()) == (True, 2.0)
    assert np.abs(np.diff(sent, prepend=0)).max() == pytest.approx(40 * PERIOD)
    np.testing.assert_allclose(loop.learner.model[2:, 4], HEAVY.b[2:, 0], rtol=0.1)


@pytest.mark.parametrize(
    ("fault", "ticks", "cause"),
    [
        (lambda loop: {"silent": True}, 4, "stale"),
        (lambda loop: {"stamp": loop.time - PERIOD}, 4, "frozen"),
        (lambda loop: {"measured": [0, np.nan, 0, 0]}, 1, "x[1] is not finite"),
        (lambda loop: {"measured": [1e200, 0, 0, 0]}, 1, "implausibly large"),
    ],
)
def test_bad_states_give_the_safe_command_and_control_resumes(fault, ticks, cause):
    loop = settled(limits=SAFE)
    how, before = fault(loop), learnt(loop)
    assert [loop.tick(**how) for _ in range(ticks)][-1] == [0.25]
    assert loop.cycle.status.mode is Mode.STOPPED
    assert cause in loop.cycle.status.cause
    loop.tick()
    assert (loop.cycle.status.mode, learnt(loop)) == (Mode.CONTROLLING, before)


def test_values_that_ignore_the_commands_count_as_frozen():
    loop = settled(limits=SAFE)
    stuck, before = [0.0, 0.05, 0, 0], learnt(loop)
    assert [sent for _ in range(30) if (sent := loop.tick(stuck)) is not None][-1] == [0.25]
    assert "frozen" in loop.cycle.status.cause
    assert (loop.command, learnt(loop)) == ([0.25], before)
    loop.tick(np.zeros(4))
    assert loop.cycle.status.mode is Mode.CONTROLLING


def test_a_robot_at_rest_is_not_frozen():
    loop = Loop()
    for _ in range(100):
        loop.tick(np.zeros(4))
    assert loop.cycle.status.mode is Mode.CONTROLLING


def test_bounds_latch_until_reset():
    loop = settled(limits={**SAFE, "state_max": [1, 1, 9, 9]})
    assert [loop.tick([1.1, 0, 0, 0]) for _ in range(AGREEING)][-1] == [0.25]
    with pytest.raises(TsodError, match=r"x\[0\] is out of bounds"):
        loop.cycle.reset()
    loop.run(AGREEING)
    assert (loop.cycle.status.mode, loop.command) == (Mode.TRIPPED, [0.25])
    loop.cycle.reset()
    loop.tick()
    assert loop.cycle.status.mode is Mode.CONTROLLING


@pytest.mark.parametrize("trigger", ["timer", "state"])
@pytest.mark.parametrize("talks", [True, False])
def test_a_paused_simulator_is_no_fault_and_teaches_nothing(trigger, talks):
    loop = settled(timing=Timing(PERIOD, trigger, sim_time=True))
    before, frozen = learnt(loop), loop.time - PERIOD
    for _ in range(100):
        loop.paused_for += 0.05
        now = Moment(frozen, loop.now.steady)
        if talks:
            loop.cycle.state.receive("state", list(loop.state), frozen, now)
        assert loop.cycle.advance(now) is None
    assert loop.cycle.status.mode is Mode.PAUSED
    loop.tick()
    assert (loop.cycle.status.mode, learnt(loop)) == (Mode.CONTROLLING, before)


def test_a_clock_that_stops_while_the_robot_moves_is_a_fault():
    loop = settled(timing=Timing(PERIOD, sim_time=True), limits=SAFE)
    for step in range(1, 30):
        now = Moment(loop.time, loop.time + step * PERIOD)
        loop.cycle.state.receive("state", [0, 0, 0, step * 1e-6], now.steady, now)
        loop.cycle.advance(now)
    assert loop.cycle.sent == [0.25]
    assert "/clock stands still" in loop.cycle.status.cause


@pytest.mark.parametrize("trigger", ["timer", "state"])
@pytest.mark.parametrize("jump", [-50.0, 50.0, PERIOD])
def test_nothing_is_learnt_across_a_clock_jump_or_a_missed_tick(trigger, jump):
    loop = settled(timing=Timing(PERIOD, trigger, sim_time=True))
    before = learnt(loop)
    loop.time, loop.paused_for = loop.time + jump, -jump
    assert loop.tick() is not None
    assert learnt(loop) == before
    loop.run(3)
    assert learnt(loop) == before + 3


def test_nothing_is_learnt_from_a_repeated_message():
    loop = settled()
    before = learnt(loop)
    loop.tick(stamp=loop.time - PERIOD)
    loop.tick()
    assert learnt(loop) == before


@pytest.mark.parametrize(("size", "outliers"), [(0.15, 2), (5.0, 0)], ids=["believed", "doubted"])
def test_nothing_is_learnt_from_a_glitch(size, outliers):
    loop = settled()
    before = learnt(loop)
    loop.tick(loop.state + [0, 0, size, 0])
    loop.tick()
    assert (learnt(loop), loop.learner.counts.outliers) == (before, outliers)


@pytest.mark.parametrize("steps", [1, 12])
def test_nothing_is_learnt_from_a_shove(steps):
    loop = settled()
    loop.run(steps, load=4.0)
    loop.run(100)
    assert loop.learner.counts.outliers >= steps
    assert abs(loop.learner.twin()["load"][0]) < 0.1
    np.testing.assert_allclose(loop.learner.model[2:, 4], HEAVY.b[2:, 0], rtol=0.1)


@pytest.mark.parametrize("users_gain", [None, solve_lqr(HEAVY.a, HEAVY.b, 1, 0.1).gain])
def test_bad_predictions_bring_the_fallback_and_are_unlearnt(users_gain):
    loop, gains = Loop(cycle={"fallback_gain": users_gain}), []
    for _ in range(600):
        loop.tick()
        gains.append(loop.learner.policy.gain.tolist())
    for _ in range(200):
        loop.tick(0.3 * loop.rng.standard_normal(4))
        loop.state = np.zeros(4)
    assert str(loop.cycle.status) == "fallback: predictions stay bad"
    assert loop.cycle.gain.tolist() in (gains if users_gain is None else [users_gain.tolist()])
    assert np.abs(loop.run(400)[:, 1]).max() < 0.2
    assert loop.cycle.status.mode is Mode.CONTROLLING
    np.testing.assert_allclose(loop.learner.model[2:, 4], HEAVY.b[2:, 0], rtol=0.2)


def test_no_admissible_sample_brings_the_users_gain():
    gain = solve_lqr(HEAVY.a, HEAVY.b, 1, 0.1).gain
    loop = Loop(stability_test="norm", max_samples=2, cycle={"fallback_gain": gain})
    loop.run(40)
    assert str(loop.cycle.status) == "fallback: no admissible sample"
    state = loop.state
    np.testing.assert_allclose(loop.tick(), gain @ state)


# The twin's dead zone lies around a true command of zero, so it must have the same operating command.
@pytest.mark.parametrize(("how", "more"), [({}, 0.0), ({"method": "paper", "exploration": 0.01}, 2.0)])
def test_operating_point_and_wrapped_angles(how, more):
    point, plain = np.array([2.0, np.pi, 0, 0]), Loop(limits={"operating_command": [1.0]}, **how)
    moved = Loop(limits={"operating_state": point, "operating_command": [1 + more], "angles": np.arange(4) == 1}, **how)
    for _ in range(100):
        measured = plain.state + point
        measured[1] = (measured[1] + np.pi) % (2 * np.pi) - np.pi
        np.testing.assert_allclose(moved.tick(measured), plain.tick() + more, atol=1e-6)


@pytest.mark.parametrize("reference", [[1, 2], [np.nan, 0, 0, 0], [5, 0, 0, 0], [-1e300, 0, 0, 0]])
def test_bad_references_are_refused(reference):
    loop = Loop(limits={"state_max": 2.0})
    with pytest.raises(TsodError, match="reference"):
        loop.cycle.set_reference(reference)
    assert loop.learner.reference is None


@pytest.mark.parametrize("trigger", ["timer", "state"])
@pytest.mark.parametrize("seed", range(3))
def test_stays_up_with_delay_and_lost_states_while_its_mass_doubles(trigger, seed):
    limits = {"command_min": -20.0, "command_max": 20.0}
    loop = Loop(CartPole(1.5, 0.15), seed=seed, delay_steps=1, timing=Timing(PERIOD, trigger), limits=limits)
    for step in range(2000):
        loop.plant = CartPole(3.0, 0.3) if step == 800 else loop.plant
        loop.tick(silent=loop.rng.uniform() < 0.1)
        assert abs(loop.state[1]) < 0.4


def test_deactivation_sends_the_safe_command_and_drops_the_reference():
    loop = Loop(limits=SAFE, exploration=0.0)  # a sample with lag would answer the command before
    loop.cycle.set_reference([1, 0, 0, 0])
    assert abs(loop.tick(np.zeros(4))) > 1
    assert loop.cycle.deactivate("test") == [0.25]
    assert loop.tick() is None
    loop.cycle.activate(loop.now)
    assert loop.tick(np.zeros(4)) == [0]


def test_freezing_holds_the_estimate_and_its_gain():
    loop = settled()
    loop.cycle.set_learning(False)
    model, gain, before = loop.learner.model, loop.cycle.gain, learnt(loop)
    loop.run(50)
    assert learnt(loop) == before
    np.testing.assert_array_equal(loop.cycle.gain, gain)
    # A trace of lag is found by chance, and the gain allows for it.
    np.testing.assert_allclose(gain, solve_lqr(model[:, :4], model[:, 4:], 1, 0.1).gain, rtol=0.01)
    loop.cycle.set_learning(True)
    loop.run(5)
    assert learnt(loop) == before + 5


def test_shadow_mode_learns_and_never_commands():
    loop = Loop(cycle={"shadow": True})
    for state, command in zip(*trajectory(HEAVY, 500), strict=False):
        assert loop.tick(state) is None
        loop.cycle.observed.receive([0], command, loop.time - 0.9 * PERIOD)
    np.testing.assert_allclose(loop.learner.model[2:, 4], HEAVY.b[2:, 0], rtol=0.02)
    assert loop.tick([np.nan] * 4) is None
    assert loop.cycle.deactivate("test") is None


def test_a_slow_solve_slows_the_sampling_but_not_the_command():
    loop = settled(method="paper", exploration=0.01)
    loop.learner.learns_first = False  # so that the solve comes after the command
    samples, before = loop.learner.counts.samples, learnt(loop)
    for _ in range(120):
        loop.cycle.state.receive("state", list(loop.state), loop.time, loop.now)
        loop.command = loop.cycle.advance(loop.now)
        loop.cycle.learn(has_time=lambda: False)
        loop.coast()
    assert learnt(loop) == before + 120
    assert 0 < loop.learner.counts.samples - samples <= 60
    assert loop.cycle.overruns == 120 - (loop.learner.counts.samples - samples)


def test_state_trigger_takes_every_fifth_of_faster_states():
    loop = Loop(SIMULATED, timing=Timing(PERIOD, "state"))
    ticks = []
    for step in range(100):
        now = Moment(100 + step * 0.004, 100 + step * 0.004)
        loop.cycle.state.receive("state", [0, 0, 0, step * 1e-6], now.clock, now)
        ticks.append(loop.cycle.advance(now) is not None)
    assert np.flatnonzero(ticks).tolist() == list(range(0, 100, 5))


@pytest.mark.parametrize("phase", [0.3, 0.5, 0.9])
def test_timer_slides_behind_states_of_its_own_rate(phase):
    cycle, time = Loop().cycle, 100 + phase * PERIOD
    for _ in range(100):
        stamp = np.floor(time / PERIOD) * PERIOD
        cycle.state.receive("state", [0, 0, 0, time * 1e-9], stamp, Moment(stamp, stamp))
        cycle.advance(Moment(time, time))
        age, time = time - stamp, time + cycle.schedule.wait(Moment(time, time))
    assert age <= 0.31 * PERIOD


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"command_min": [1.0], "command_max": [2.0]}, "safe_command"),
        ({"command_min": [1.0], "command_max": [-1.0]}, "must be below"),
        ({"state_max": [1.0, 1.0]}, r"state_max must have shape \(4,\)"),
        ({"command_rate_max": [0.0]}, "positive"),
    ],
)
def test_contradictory_limits_are_refused(limits, words):
    with pytest.raises(TsodError, match=words):
        Loop(limits=limits)
