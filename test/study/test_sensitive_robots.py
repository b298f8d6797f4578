"""MuJoCo robots on which a small error in a learnt gain does much harm."""

from dataclasses import replace

import pytest

from tsod_lqr_ros.study import robots
from tsod_lqr_ros.study.comparison import Comparison
from tsod_lqr_ros.study.monte_carlo import run_study
from tsod_lqr_ros.study.suites import SUITES


@pytest.mark.parametrize("name", ["pendubot, encoders", "pendubot, all, quiet", "leg, all", "twin pendulums, encoders"])
def test_a_robot_that_is_sensitive_to_its_gain_is_not_harmed(name):
    scenario = next(s for s in SUITES["hardware"]() if s.name == name)
    learnt, fixed = (
        o.as_json()["cost"]["by_seed"] for o in run_study([replace(scenario, steps=700)], range(3), jobs=1)
    )
    result = Comparison.of(learnt, fixed)
    assert result.lost == 0
    assert result.worst < 1.5


def test_no_robot_of_the_tables_is_an_arm_that_record_would_give_dynamics():
    for name, robot in (robots.familiar() | robots.unseen()).items():
        assert len(robot.actuated) < len(robot.start), name
