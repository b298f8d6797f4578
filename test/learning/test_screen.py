"""Which errors are kept from the fit."""

import numpy as np

from tsod_lqr_ros.learning.twin.screen import Screen

QUIET = [1.0, -1.0] * 15  # in standard deviations


def rejected(errors):
    screen = Screen(25, np.ones(1))
    return [screen.rejects(np.array([error]), np.array([error])) for error in errors]


def test_a_shove_is_left_out():
    assert rejected([*QUIET, *[10.0] * 10, *QUIET]) == [False] * 30 + [True] * 10 + [False] * 30


def test_a_runaway_does_not_pass_for_a_shove():
    assert sum(rejected([*QUIET, *1.4 ** np.arange(20)])) == 0
