"""A goal's tolerances and its end, and taking over from another controller, on the flawed arm."""

import math

import models
import numpy as np
import pytest
from days import Day
from robots import ARM_POSE, recorded
from support import ROOT

from tsod_lqr_ros.control.errand import Code, Errand, Tolerances
from tsod_lqr_ros.control.take_over import TakeOver

FAR, ANY = np.array([1.5, -1.0, 0.4]), np.full(6, np.inf)
USUAL = Tolerances(ANY, np.repeat([0.02, 0.01], 3), math.inf, 2.0)


@pytest.fixture(scope="module")
def arm(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("arm"), ROOT / "config/arm.urdf", pose=ARM_POSE)


@pytest.fixture
def day(arm):
    day = Day(arm)
    day.run(1.5)
    return day


def send(day, seconds, target=FAR, delay=0.0, **tolerances):
    path = day.cycle.requests.plan([0, 1, 2], [(seconds, target, [0] * 3, [])])
    return Errand(day.cycle, path, USUAL._replace(**tolerances), day.clock + delay, day.clock)


def outcome(day, errand, seconds=20, **events):
    """As the node does it: between the command and the learning."""
    ended = []

    def act(now):
        command = day.cycle.advance(now)
        ended.append(errand.review(now.clock))
        return command

    while not any(ended) and len(ended) * day.period < seconds:
        day.run(day.period, act=act, **events)
    return ended[-1]


@pytest.mark.parametrize(("seconds", "delay"), [(2.0, 0.0), (0.0, 0.0), (0.3, 0.0), (12.0, 0.0), (1.0, 4.0)])
def test_success_comes_only_at_the_goal_and_at_rest(day, seconds, delay):
    errand = send(day, seconds, delay=delay)
    assert outcome(day, errand).code is Code.SUCCESSFUL
    assert errand.elapsed >= seconds + delay - 1e-9
    assert np.abs(day.run(0.3)[:, :3] - FAR).max() < 0.02


def test_a_step_is_off_its_path_at_once(day):
    assert outcome(day, send(day, 0.0, path=np.repeat([0.1, np.inf], 3))).code is Code.PATH_TOLERANCE_VIOLATED
    assert np.abs(day.run(1)[:, :3] - day.home[:3]).max() < 0.01


def test_lateness_counts_from_the_planned_end_although_it_was_slowed(day):
    errand = send(day, 0.3, lateness=0.2)
    code, text = outcome(day, errand)
    assert (code, "slowed" in text, errand.elapsed) == (
        Code.GOAL_TOLERANCE_VIOLATED,
        True,
        pytest.approx(0.5, abs=0.02),
    )


@pytest.mark.parametrize(("share", "free"), [(1.0, 0.0), (0.03, 0.0), (1.0, 0.8)], ids=["far", "near", "midway"])
@pytest.mark.parametrize("seconds", [1.5, 6.0])
def test_a_blocked_arm_never_succeeds_and_stays_when_it_is_let_go(day, share, free, seconds):
    errand = send(day, seconds, day.place + share * (FAR - day.place))
    day.run(free)
    found, stuck = outcome(day, errand, held=True), day.place
    assert found.code <= Code.PATH_TOLERANCE_VIOLATED
    assert "blocked" in found.text
    day.run(1, held=True)
    assert np.abs(day.run(2)[:, :3] - stuck).max() < 0.05


@pytest.mark.parametrize("event", ["held", "silent"])
def test_a_short_hold_up_is_waited_out_and_a_long_one_is_not(day, event):
    errand = send(day, 2.0)
    assert [outcome(day, errand, 0.6), outcome(day, errand, 0.5, **{event: True})] == [None, None]
    assert outcome(day, errand).code is Code.SUCCESSFUL
    assert {"held": "blocked", "silent": "stale"}[event] in outcome(day, send(day, 2.0, -FAR), **{event: True}).text


def test_nothing_winds_up_on_the_way_back_from_an_obstacle(arm):
    day = Day(arm, frozen_timeout=0.0)
    day.run(1.5)
    errand = send(day, 3.0)
    day.run(0.5)
    outcome(day, errand, held=True)
    stuck = day.run(1, held=True)[-1, :3]
    assert np.abs(day.run(2)[:, :3] - stuck).max() < 0.03


def test_a_goal_that_is_given_up_brakes_on_its_line(day):
    start, errand = day.place, send(day, 1.5)
    outcome(day, errand, 0.6)
    errand.give_up(day.clock)
    path, line = day.run(1.5)[:, :3] - start, FAR - start
    shares = path @ line / line.dot(line)
    assert np.abs(path - np.outer(shares, line)).max() < 0.01
    assert shares[-1] < 0.75
    assert shares.max() - shares[-1] < 0.01


def first_second(arm, present):
    day = Day(arm)
    holding = day.plant.resting_command(day.home)
    day.cycle.take_over = present and TakeOver(day.cycle.kind, day.period, present * holding)
    day.run(day.period)
    return day.command, np.abs(day.run(1)[:, :3] - day.home[:3]).max(), day.cycle.take_over, holding


def test_it_takes_over_at_the_effort_that_holds_the_arm(arm):
    (command, sag, take_over, holding), unaided = first_second(arm, 1.0), first_second(arm, None)[1]
    np.testing.assert_allclose(command, holding)
    assert sag < unaided / 3
    assert not take_over.jumped


@pytest.mark.parametrize("factor", [-1.0, 4.0, 1000.0, np.nan])
def test_an_effort_that_cannot_be_is_not_taken_over(arm, factor):
    command, _, take_over, _ = first_second(arm, factor)
    np.testing.assert_allclose(command, first_second(arm, None)[0])
    assert take_over.jumped


def test_on_a_robot_without_dynamics_the_other_command_fades(tmp_path):
    day = Day(recorded(tmp_path, models.written(tmp_path, models.ELASTIC, "elastic.xml")))
    day.cycle.take_over = TakeOver(day.cycle.kind, day.period, np.array([0.05]))
    day.run(day.period)
    assert day.command == pytest.approx([0.05])
    assert np.abs(day.run(5)[-1, 0]) < 0.02
