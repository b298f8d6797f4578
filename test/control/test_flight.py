"""A multirotor follows what it can fly, and nothing throws it. It is 25 % off its model, and its motors lag."""

import numpy as np
import pytest
from laps import figure_of_eight

from tsod_lqr_ros import GuardedLqr, TsodError
from tsod_lqr_ros.control.safety.law import Handing
from tsod_lqr_ros.control.safety.stand_in import StandIn
from tsod_lqr_ros.control.timing import Timing

LAG, DELAY = 0.03, 0.01
HEAVY, LIGHT = 0, 1  # seeds


def first_and_long(first, *others):
    return [first, *(pytest.param(other, marks=pytest.mark.long) for other in others)]


@pytest.fixture
def airborne(day_of):
    def make(seed=LIGHT, learning=True, **how):
        day = day_of("quadrotor", seed, seconds=0.0, **how)
        flaws = day.hardware._flaws
        day.hardware._flaws = type(flaws)(**vars(flaws) | {"motor_lag": LAG, "command_delay": DELAY})
        day.controller.set_learning(learning)
        day.run(1)
        return day

    return make


def follow(day, times, places, speeds=None):
    speeds = [[]] * len(times) if speeds is None else speeds
    points = [(time, place, speed, []) for time, place, speed in zip(times, places, speeds, strict=True)]
    day.cycle.requests.set_trajectory(["x", "y", "z"], points, day.clock, day.clock)
    return day.cycle.kind.reference.trajectory


def start_laps(day, lap, laps=2):
    """Returns the trajectory, and where the vehicle is due after each period."""
    times, places, speeds, _ = figure_of_eight(lap, laps, day.period)
    return follow(day, times[5::5], places[5::5], speeds[5::5]), places[1:]


def tilts(states):
    return np.arccos(np.cos(states[:, 3]) * np.cos(states[:, 4]))


def speeds(day, states):
    return np.linalg.norm(np.diff(states[:, :3], axis=0), axis=1) / day.period


def lap_error(day, lap):
    trajectory, due = start_laps(day, lap, 1)
    assert trajectory.factor == 1
    flown = day.run(3 + lap)
    assert set(day.modes) == {"controlling"}
    return np.linalg.norm(flown[:, :3] - due[: len(flown)], axis=1)[-round(lap / day.period) :].max()


def test_a_fast_lap_is_flown_on_time_and_teaches_the_mass_and_the_lag(airborne):
    day = airborne()
    assert lap_error(day, 4) < 0.05
    assert tilts(np.array(day.states)).max() > 0.75
    twin = day.controller.twin
    assert twin["mass_ratio"] == pytest.approx(0.75, abs=0.03)
    assert np.add(twin["lag"], twin["delay"]) == pytest.approx(LAG + DELAY, abs=0.005)
    assert twin["drag"] == pytest.approx(0, abs=0.05)


def test_without_learning_it_misses_that_lap_widely(airborne):
    assert lap_error(airborne(learning=False), 4) > 0.3


@pytest.mark.parametrize("seed", first_and_long(HEAVY, LIGHT))
def test_a_lap_that_it_cannot_fly_is_slowed_on_its_path(airborne, seed):
    day = airborne(seed)
    trajectory, due = start_laps(day, 2, 1)
    assert 1.5 < trajectory.factor < 2.5
    flown = day.run(5 * trajectory.factor)
    assert np.linalg.norm(flown[::5, None, :3] - due, axis=2).min(axis=1).max() < 0.1
    assert tilts(flown).max() < 0.95
    assert set(day.modes) == {"controlling"}


@pytest.mark.parametrize(
    "move", first_and_long(([3, 0, -3], 0.3), ([6, 6, 0], 0.3), ([0, 0, 5], 0.3), ([0.3, 0, 0], 0.3), ([1, 1, -1], 0.1))
)
def test_a_dash_or_a_dive_that_is_due_at_once_does_not_flip_it(airborne, move):
    day, (goal, due) = airborne(HEAVY), move
    follow(day, [due], [goal], [[0, 0, 0]])
    flown = day.run(5)
    assert tilts(flown).max() < 1.1
    assert (flown[:, :3] @ goal / np.linalg.norm(goal)).max() < np.linalg.norm(goal) + 0.3
    np.testing.assert_allclose(flown[-1, :3], goal, atol=0.03)
    assert set(day.modes) == {"controlling"}


@pytest.mark.parametrize("every", first_and_long(10, 50))
def test_a_lap_may_be_planned_anew_as_it_is_flown(airborne, every):
    day = airborne()
    times, places, speeds, _ = figure_of_eight(5, 1, day.period)
    for step in range(0, 600, every):
        follow(day, times[5:150:5], places[step:][5:150:5], speeds[step:][5:150:5])
        assert np.linalg.norm(day.run(every * day.period)[-1, :3] - places[step + every]) < 0.08


def test_a_vehicle_that_is_held_does_not_take_its_torques_for_weak(airborne):
    day = airborne(start=[0, 0, 0, 0.05, 0, 0])
    before = np.array(day.controller.twin["B"])[9:]
    day.hardware.place(day.state_at([0, 0, 0, 0.05, 0.03, 0]))
    day.run(3, held=True, misread=lambda state: state + 1e-3 * day.rng.standard_normal(12))
    np.testing.assert_allclose(np.array(day.controller.twin["B"])[9:], before, rtol=0.05)
    assert tilts(day.run(2)).max() < 0.3


def test_a_tight_bound_on_the_tilt_slows_the_plan(airborne):
    bound = np.array([np.inf] * 3 + [0.4] * 2 + [np.inf] * 7)
    day = airborne(state_min=-bound, state_max=bound)
    assert start_laps(day, 4)[0].factor > 1.5
    assert 0.3 < tilts(day.run(10)).max() < 0.4


@pytest.mark.parametrize("way", ["set point", "straight lines", "an earlier file"])
def test_all_else_keeps_the_gentle_pace(airborne, way):
    day = airborne(**{"trajectory_speed": [], "trajectory_acceleration": []} if way == "an earlier file" else {})
    if way == "set point":
        day.go_to([4, 0, 0, 0, 0, 0])
    else:
        follow(day, [0.5], [[4, 0, 0]], None if way == "straight lines" else [[0, 0, 0]])
    flown = day.run(8)
    assert speeds(day, flown).max() < 1.25
    assert tilts(flown).max() < 0.2
    assert flown[-1, 0] == pytest.approx(4, abs=0.03)


MOMENTS = first_and_long(4.0, 3.2, 3.6, 4.4, 5.0)


def in_mid_lap(airborne, moment):
    day = airborne()
    start_laps(day, 4)
    day.run(moment)
    return day, day.place[:3]


@pytest.mark.parametrize("moment", MOMENTS)
def test_asked_to_stop_in_mid_lap_it_brakes_and_hovers(airborne, moment):
    day, place = in_mid_lap(airborne, moment)
    day.controller.follow([], [])
    flown = day.run(4)
    assert np.linalg.norm(flown[:, :3] - place, axis=1).max() < 3
    assert speeds(day, flown)[-1] < 0.05
    assert set(day.modes) == {"controlling"}


@pytest.mark.parametrize("moment", MOMENTS)
@pytest.mark.parametrize("pilot", ["controller", "watchdog"])
def test_a_fault_in_mid_lap_levels_it_brakes_it_and_lets_it_sink(airborne, moment, pilot):
    day, place = in_mid_lap(airborne, moment)
    handing = Handing.unpacked(np.array(day.cycle.safety.handing().packed()), 12, 4)
    stand_in = StandIn(handing, day.cycle.envelope, Timing(day.period), {"all": list(range(12))}, day.time - day.period)

    def watchdog(now):
        stand_in.receive("all", day.hardware.measured.tolist(), None, now.steady)
        day.cycle.sent = stand_in.command(now.steady)
        return day.cycle.sent

    flown = day.run(4, act=watchdog if pilot == "watchdog" else lambda now: day.cycle.brake(now, "a fault"))
    print(f"{np.linalg.norm(flown[-1, :2] - place[:2]):.1f} m further, {place[2] - flown[-1, 2]:.1f} m lower")
    assert tilts(flown)[100:].max() < 0.35
    assert np.linalg.norm(flown[-1, :2] - place[:2]) < 7
    assert 1 < place[2] - flown[-1, 2] < 2.2
    assert speeds(day, flown)[-1] < 0.5


@pytest.mark.parametrize("moment", MOMENTS)
def test_with_no_state_in_mid_lap_it_is_levelled_by_its_model(airborne, moment):
    day, place = in_mid_lap(airborne, moment)
    flown = day.run(1.5, silent=True)
    print(f"tilt {tilts(flown)[-1]:.2f} rad, {place[2] - flown[-1, 2]:.1f} m lower")
    assert tilts(flown)[70:].max() < 0.5
    assert -0.2 < place[2] - flown[-1, 2] < 2


@pytest.mark.parametrize("moment", MOMENTS)
@pytest.mark.parametrize("seconds", first_and_long(0.3, 0.02))
def test_after_a_dropout_it_takes_up_its_laps_again(airborne, moment, seconds):
    day, _ = in_mid_lap(airborne, moment)
    day.run(seconds, silent=True)
    flown = day.run(10)[10:]  # the first readings after a silence are doubted
    off = np.linalg.norm(flown[:, :3] - np.array(day.references)[-len(flown) :, :3], axis=1).max()
    print(f"{off:.2f} m from its reference")
    assert "tripped" not in day.modes
    assert tilts(flown).max() < 1.1
    assert off < 0.6
    assert day.cycle.kind.reference.tempo == 1


@pytest.mark.parametrize("moment", MOMENTS)
def test_deactivated_in_mid_lap_it_is_left_level(airborne, moment):
    day, _ = in_mid_lap(airborne, moment)
    day.deactivate()
    flown = day.run(1)
    print(f"tilt {tilts(flown).max():.2f} rad at {speeds(day, flown)[0]:.1f} m/s")
    assert tilts(flown).max() < 0.2


def test_the_bounds_on_its_tilt_count_from_the_plan(airborne):
    day = airborne()
    start_laps(day, 4)
    for _ in range(round(20 / day.period)):
        if day.place[3] >= 0.7:
            break
        day.run(day.period)
    assert day.place[3] >= 0.7
    day.run(0.05, misread=lambda state: state + 0.4 * (np.arange(12) == 3))
    assert set(day.modes) == {"controlling"}
    day.run(0.1, misread=lambda state: state + 1.5 * (np.arange(12) == 3))
    assert day.modes[-1] == "tripped"


def test_a_checkpoint_keeps_the_lag_and_so_does_one_of_a_linear_twin(airborne, tmp_path):
    linear = {"fallback_gain": np.zeros(48)}  # which is flown as by earlier releases
    for name, how in (("rotors", {}), ("twin", linear)):
        day = airborne(**how)
        day.go_to([1, 1, 0.5, 0, 0, 1])
        day.run(6)
        day.controller.save(tmp_path / name)
        learnt, resumed = day.controller.twin, GuardedLqr.from_file(day.file, checkpoint=tmp_path / name).twin
        assert ("drag" in learnt) == (name == "rotors")
        assert resumed["lag"] == pytest.approx([np.mean(learnt["lag"])] * 4, abs=0.005)
    stored = dict(np.load(tmp_path / "rotors"))
    np.savez(tmp_path / "damaged.npz", **stored | {"rotors.covariance": -stored["rotors.covariance"]})
    with pytest.raises(TsodError, match="variance"):
        GuardedLqr.from_file(day.file, checkpoint=tmp_path / "damaged.npz")
