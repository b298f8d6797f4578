"""However its references end, a robot stops near the last of them, and within its bounds."""

import bags
import numpy as np
import pytest
from robots import ARM_POSE, Flown, recorded
from support import HEAVY, ROOT, SIMULATED, trajectory

from tsod_lqr_ros import GuardedLqr, TsodError

PERIOD, BOUND = 0.005, 2.83


@pytest.fixture(scope="module")
def arm(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("arm"), ROOT / "config/arm.urdf", pose=ARM_POSE)


def send(requests, kind, place, gap, time):
    """One message of a stream in which the waist turns at 1 rad/s, and gets no further than `place`."""
    if kind in ("positions", "velocities"):
        requests.set_point([place, -0.5, 1, kind == "velocities", 0, 0], time)
    elif kind == "window":
        ahead = np.linspace(0, 0.1 + gap, 6)
        requests.set_trajectory(["waist"], [(at, [place + at - ahead[-1]], [1.0], []) for at in ahead], time, time)
    else:
        requests.set_trajectory(["waist"], [(gap, [place], [1.0] * (kind == "moving point"), [])], time, time)


def streamed(arm, kind, gap, count, jitter=0.0, repeats=False):
    """The waist's reference at each tick. With `repeats`, the last message goes on coming."""
    cycle, rng = GuardedLqr.from_file(arm)._cycle, np.random.default_rng(0)
    reference, places = cycle.kind.reference, []
    reference.start_at(np.zeros(6), 0.0)
    numbers = np.arange(1, count + 1 + 100 * repeats)
    due = list(zip(gap * (numbers + jitter * rng.uniform(-1, 1, len(numbers))), numbers, strict=True))
    for time in np.arange(0, count * gap + 1.5, PERIOD):
        while due and due[0][0] <= time + 1e-9:
            send(cycle.requests, kind, min(due.pop(0)[1], count) * gap, gap, time)
        reference.advance(time + PERIOD, reference.now)
        places.append(reference.now[0])
    return np.array(places)


KINDS = ["positions", "velocities", "point", "moving point", "window"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("gap", [0.005, 0.02, 0.034, 0.06, 0.1, 0.2])
def test_a_stream_of_any_gap_and_length_stops_near_its_last_point(arm, kind, gap):
    for count, jitter in ((2, 0.0), (3, 0.0), (round(1.2 / gap), 0.0), (round(1.2 / gap), 0.1)):
        places = streamed(arm, kind, gap, count, jitter)
        assert places.max() - count * gap < (0.001 if gap >= 0.1 and kind in KINDS[:2] else 0.05)
        assert places[-1] == pytest.approx(count * gap, abs=1e-4)


def test_a_stream_that_stands_still_is_braked_too(arm):
    assert streamed(arm, "positions", 0.02, 50, repeats=True).max() < 1.05


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("gap", [0.005, 0.02, 0.1])
def test_a_running_stream_is_followed_at_an_even_speed(arm, kind, gap):
    speeds = np.diff(streamed(arm, kind, gap, round(2 / gap))[300:390]) / PERIOD
    assert np.abs(speeds - 1).max() < 0.01


@pytest.mark.parametrize(("gap", "count", "most"), [(0.2, 3, 0.02), (0.02, 50, 0.05)])
def test_a_flawed_arm_stops_with_its_stream(arm, gap, count, most):
    robot = Flown(arm)
    robot.run(1)
    for number in range(1, count + 1):
        robot.controller.set_reference([number * gap, -0.5, 1, 0, 0, 0])
        furthest = robot.run(gap if number < count else 1.5)[:, 0].max()
    assert furthest - count * gap < most


def near_the_bound(arm):
    robot = Flown(arm)
    robot.controller.set_reference([1.5, -0.5, 1, 0, 0, 0])
    robot.run(1.5)
    return robot


@pytest.mark.parametrize("velocities", [None, [[1.8, 0, 0]]])
def test_a_trajectory_that_ends_in_motion_stops_at_its_last_point(arm, velocities):
    robot = near_the_bound(arm)
    robot.controller.follow([0.7 if velocities is None else 1.2], [[2.78, -0.5, 1]], velocities)
    assert robot.run(2.5)[:, 0].max() == pytest.approx(2.78, abs=0.015)


def test_a_curve_that_leaves_the_bounds_between_its_points_is_refused(arm):
    with pytest.raises(TsodError, match=r"Between its points, it takes .*waist.* out of bounds, to 2\.95"):
        GuardedLqr.from_file(arm).follow([3, 4], [[2.7, -0.5, 1]] * 2, [[1, 0, 0], [-1, 0, 0]])


def test_the_way_to_a_first_point_keeps_within_the_bounds(arm):
    robot = near_the_bound(arm)
    robot.controller.follow([3], [[2.7, -0.5, 1]], [[-1.5, 0, 0]])
    assert robot.run(4)[:, 0].max() < BOUND - 0.04


@pytest.mark.parametrize("driven", [False, True])
def test_no_speed_carries_an_arm_to_its_bound(arm, driven):
    robot, furthest = near_the_bound(arm), 0.0
    for step in range(100):
        if driven:
            robot.controller._cycle.requests.set_some([3], [1.5], robot.time)
        else:
            robot.controller.set_reference([min(1.5 + 0.03 * step, 2.76), -0.5, 1, 1.5, 0, 0])
        furthest = max(furthest, robot.run(0.02)[:, 0].max())
    assert furthest == pytest.approx(BOUND - 0.055, abs=0.015)


def test_a_cart_that_is_driven_at_its_bound_stops_before_it(tmp_path):
    bag = bags.write(tmp_path / "bag", bags.messages(*trajectory(SIMULATED)))
    robot, x = GuardedLqr.from_file(ROOT / "config/cartpole.yaml", offline=[bag]), np.zeros(4)
    bound = robot._cycle.envelope.state_max[0]
    (speed,) = robot._cycle.kind.reference.pace.velocities[:1]
    for step in range(900):
        robot._cycle.requests.set_some([speed], [0.5], 0.02 * step)
        x = HEAVY.flow(x, robot.step(x))
        assert robot.mode == "controlling", robot.cause
    assert x[0] > 0.9 * bound
