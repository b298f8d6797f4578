"""Old stamps, counted turns and held positions."""

import numpy as np
import pytest
from support import PERIOD, Loop

from tsod_lqr_ros import TsodError
from tsod_lqr_ros.control.stamps import StampAge
from tsod_lqr_ros.control.status import Mode

TIME = np.arange(500) * PERIOD


def old(stamps, in_sync=False, sim_time=False):
    age = StampAge(0.065, sim_time)
    return [age.is_old(s, t, t - s if in_sync else np.inf) for s, t in zip(stamps, TIME, strict=True)]


@pytest.mark.parametrize(
    "stamps",
    [TIME - 1e6, TIME + 0.2, 0.95 * TIME, TIME + 9.0 * (TIME == 2), TIME + 50 * (TIME > 2), TIME - 1e3 * (TIME > 2)],
    ids=["behind", "ahead", "slow", "one wild stamp", "set ahead", "restarted"],
)
def test_another_clock_is_no_backlog(stamps):
    assert not any(old(stamps))


@pytest.mark.parametrize("offset", [-1e6, 0.2])
def test_a_backlog_shows_whatever_the_offset(offset):
    assert all(old(offset + np.minimum(TIME, 2 + (TIME - 2) / 2))[115:250])


def test_a_lasting_lag_is_forgiven_only_on_a_foreign_clock():
    stamps = TIME - 1.0 * (TIME > 2)
    assert (old(stamps)[110], old(stamps)[-1], old(stamps, in_sync=True)[-1]) == (True, False, True)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_bound_beyond_pi_trips_on_a_wrapped_angle(sign):
    loop = Loop(limits={"angles": np.arange(4) == 1, "state_min": [-9, -7, -9, -9], "state_max": [9, 7, 9, 9]})
    for angle in sign * np.arange(0, 7.3, 0.3):
        assert loop.cycle.status.mode is not Mode.TRIPPED
        loop.tick([0, (angle + np.pi) % (2 * np.pi) - np.pi, 0, 0])
    assert loop.cycle.status.mode is Mode.TRIPPED
    with pytest.raises(TsodError, match="out of bounds"):
        loop.cycle.reset()


def test_a_held_position_does_not_follow_a_sagging_robot():
    loop = Loop(limits={"holds": {0: 0}, "command_rate_max": [1.0], "state_max": [9, 0.5, 9, 9]})
    assert loop.tick([1.0, 0.48, 0, 0]) == pytest.approx([1.0], abs=1.001 * PERIOD)
    sent = [loop.tick([position, 0.52, 0, 0]) for position in (0.9, 0.8, 0.7, 0.6)]
    assert {command[0] for command in sent if command is not None} == {1.0}
    assert loop.cycle.deactivate("test") == [1.0]
