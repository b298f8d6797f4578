"""Only what the judge has passed is flown, stored or resumed."""

import numpy as np
import pytest
from support import HEAVY, Loop

from tsod_lqr_ros.learning.account import HARMED
from tsod_lqr_ros.learning.twin.judge import Verdict, winner_of
from tsod_lqr_ros.plants.linear import LinearPlant

DRIVE_OFF = LinearPlant(HEAVY.a, 0 * HEAVY.b, HEAVY.noise_std)
LOST = 1e9


@pytest.mark.parametrize(
    ("fitted", "in_force", "simulators", "winner"),
    [
        pytest.param([1, 1, 1, 1], [2, 2, 2, 2], [3, 3, 3, 3], 0, id="better everywhere"),
        pytest.param([1, 3, 3, 3], [2, 2, 2, 2], [3, 3, 3, 3], 1, id="better on its own twin alone"),
        pytest.param([1, LOST, 1, 1], [9, 9, LOST, 9], [LOST] * 4, 1, id="loses the cautious twin"),
        pytest.param([1, 1, 1, LOST], [9, 9, 9, 9], [LOST] * 4, 1, id="loses a sample that was held"),
        pytest.param([1, 9, 9, LOST], [LOST, 1, 1, 1], [LOST] * 4, 0, id="the one in force loses the twin"),
        pytest.param([1, LOST, 1, 1], [LOST] * 4, [3, 3, 3, 3], 2, id="only the simulator's holds"),
        pytest.param([1, LOST, 1, 1], [LOST] * 4, [LOST] * 4, 1, id="none holds"),
    ],
)
def test_a_policy_must_hold_on_the_other_models_too(fitted, in_force, simulators, winner):
    assert winner_of(np.array([fitted, in_force, simulators], dtype=float)) == winner


def fallen(steps):
    """The drive goes off after so many steps, and the pole falls."""
    loop = Loop()
    loop.run(steps)
    loop.plant = DRIVE_OFF
    loop.state = loop.state + [0, 0.02, 0, 0]
    while abs(loop.state[1]) < 1:
        loop.tick()
    return loop


def as_earlier_releases_stored(learner):
    """The last fit and all rows."""
    judge, data = learner._judge, learner._experience.data()
    offline = np.concatenate([source.theta.ravel() for source in learner._sources])
    twin = judge.latest.belief._asdict() | {"load": learner.load, "shares": np.zeros(2), "offline": offline}
    return {"belief": {"rows": data.rows, "gram": data.gram, "count": data.transitions}, "twin": twin}


@pytest.mark.parametrize("store", [lambda learner: learner.snapshot(), as_earlier_releases_stored], ids=["new", "old"])
@pytest.mark.parametrize("steps", [0, 1200])
def test_a_fall_with_the_drive_off_is_not_resumed(steps, store):
    fresh, resumed = Loop(), Loop()
    resumed.cycle.restore(store(fallen(steps).learner))
    np.testing.assert_allclose(resumed.learner.gain, fresh.learner.gain, rtol=0.6)
    assert np.abs(resumed.run(300)[:, 1]).max() < 0.1
    np.testing.assert_allclose(resumed.learner.model[2:, 4], HEAVY.b[2:, 0], rtol=0.25)


def test_a_robot_that_never_moved_resumes_as_a_fresh_one():
    stuck, fresh, resumed = Loop(), Loop(), Loop()
    for _ in range(400):
        stuck.learner.step(np.array([0.01, 0, 0, 0]), True)
    snapshot = stuck.learner.snapshot()
    assert len(snapshot["belief"]["rows"]) > 0
    resumed.cycle.restore(snapshot)
    np.testing.assert_array_equal(resumed.run(100), fresh.run(100))


def test_what_was_proven_before_a_fall_is_kept():
    resumed = Loop()
    resumed.cycle.restore(fallen(1200).cycle.snapshot())
    np.testing.assert_allclose(resumed.learner.model[2:, 4], HEAVY.b[2:, 0], rtol=0.15)


def test_a_fit_that_has_not_passed_is_neither_flown_nor_stored():
    loop = Loop()
    learner, first = loop.learner, loop.learner.policy
    hear = learner._judge.hear
    learner._judge.hear = lambda verdict, lateness: hear(verdict._replace(winner=1), lateness)
    loop.run(400)
    assert learner.twin() is not None
    assert "twin" not in loop.cycle.snapshot()
    loop.cycle.set_learning(False)
    assert learner.policy is first
    loop.cycle.set_cost(1.0, 0.1)
    np.testing.assert_allclose(learner.policy.gain, first.gain)


@pytest.mark.parametrize("speed", [0.0, 0.5], ids=["at rest", "in motion"])
def test_a_policy_that_harms_the_robot_gives_way_to_the_proven_one(speed):
    loop = Loop()
    learner = loop.learner

    def tick():
        phase = (loop.time - 100) * speed
        loop.cycle.set_reference([np.sin(phase), 0, speed * np.cos(phase), 0])
        loop.tick()

    for _ in range(1000):
        tick()
    proven, policy = learner.proven, learner.policy
    assert proven is not learner._judge.simulator.policy
    weak = policy._replace(gains=0.3 * policy.gains)
    learner._fits.rest(10**6)
    learner._judge.hear(Verdict(learner._judge.passed._replace(policy=weak), 0, True, 0.0), 0)
    tick()
    assert learner.policy is weak
    deadline = loop.time + 10
    while learner.policy is weak:
        tick()
        assert loop.time < deadline
    assert learner.policy is proven
    assert learner.held_back() == HARMED
    for _ in range(100):
        tick()
        assert abs(loop.state[1]) < 0.3


def test_a_twin_that_would_lose_a_policy_which_the_robot_bears_well_is_refuted():
    loop = Loop()
    loop.run(1000)
    judge = loop.learner._judge
    while judge.passed is not judge.proven.passed:
        loop.tick()
    latest, wrong = judge.latest, judge.simulator
    judge.hear(Verdict(wrong, 0, True, foreseen=LOST), 0)
    assert judge.latest is latest
    assert not judge.promote()
