import numpy as np
import pytest
from crazyflie import CRAZYFLIE, described, fly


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
