import laps
import numpy as np
import pytest
from crazyflie import CRAZYFLIE, described, fly
from rotorpy.vehicles import crazyfliebrushless_params, hummingbird_params, px4_sihsim_quadx_params


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return described(tmp_path_factory.mktemp("crazyflie"))


def test_the_crazyflie_flies_with_a_payload_and_its_lag_is_found(file):
    errors, robot = fly(file, 0)
    assert (errors < [0.03, 0.05, 0.1]).all()
    assert np.add(robot.twin["lag"], robot.twin["delay"]) == pytest.approx(CRAZYFLIE["tau_m"], rel=0.25)


@pytest.mark.long
def test_it_does_so_on_twenty_seeds(file):
    errors = np.array([fly(file, seed)[0] for seed in range(100, 120)])
    print(f"The worst errors of the hover, the step and the circle, in m: {errors.max(axis=0).round(3)}")
    assert (errors < [0.03, 0.05, 0.1]).all()


HUMMINGBIRD = hummingbird_params.quad_params | {"tau_m": 0.03}
BRUSHLESS = crazyfliebrushless_params.quad_params
PX4 = px4_sihsim_quadx_params.quad_params
ROUGH = {"mass": 1.15, "noise": 1.0, "delay": 2, "wind": 3.0}


@pytest.mark.long
@pytest.mark.parametrize(
    ("vehicle", "lap", "flaws", "most"),
    [
        (HUMMINGBIRD, 6, {}, 0.02),
        (HUMMINGBIRD, 4, {}, 0.04),
        (HUMMINGBIRD, 4, ROUGH, 0.15),
        (BRUSHLESS, 5, ROUGH, 0.15),
        (PX4, 5, ROUGH, 0.15),
    ],
    ids=["hummingbird-6", "hummingbird-4", "hummingbird-4-rough", "brushless-5-rough", "px4-5-rough"],
)
def test_fast_laps_are_closer_than_under_rotorpys_controller_and_only_by_learning(tmp_path, vehicle, lap, flaws, most):
    file = described(tmp_path, vehicle)
    (ours, robot), (frozen, _), (theirs, _) = (
        laps.fly(file, vehicle, lap, pilot, **flaws) for pilot in ("learning", "frozen", "rotorpy")
    )
    twin = robot.twin
    late = twin["lag"][0] + twin["delay"][0]
    print(f"RMS cm: {100 * ours:.1f}, not learning {100 * frozen:.1f}, rotorpy's controller {100 * theirs:.1f}")
    print(f"mass {twin['mass_ratio']:.2f}, drag {twin['drag']:.2f} /s, lag and delay {1000 * late:.0f} ms")
    assert ours < min(most, 0.7 * theirs, 0.5 * frozen)
    assert late == pytest.approx(vehicle["tau_m"] + 0.01 * flaws.get("delay", 0), abs=0.02)
