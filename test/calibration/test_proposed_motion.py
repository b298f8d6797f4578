import re

import driven
import numpy as np
import pytest
import yaml
from driven import calibrate, write_table
from scipy.interpolate import BPoly

from tsod_lqr_ros.cli.main import main


def test_the_motion_keeps_its_limits_and_tells_more_than_plain_sines(arm, tmp_path):
    assert main(["calibrate", "--propose", "--model", str(arm.model), "--out", "m.yaml", "--pose", "elbow=2"]) == 0
    message = yaml.safe_load((tmp_path / "m.yaml").read_text())
    assert message["joint_names"] == ["waist", "shoulder", "elbow"]
    times = [
        point["time_from_start"]["sec"] + 1e-9 * point["time_from_start"]["nanosec"] for point in message["points"]
    ]
    points = np.array(
        [[point[key] for key in ("positions", "velocities", "accelerations")] for point in message["points"]]
    )
    assert points[[0, -1]].tolist() == 2 * [[[0, 0, 2], [0, 0, 0], [0, 0, 0]]]
    spline = BPoly.from_derivatives(times, points)  # as a trajectory controller joins them
    motion = np.stack([spline(np.arange(times[0], times[-1], 0.01), order) for order in range(3)], axis=1)
    assert np.abs(motion[:, 0] - [0, 0, 2]).max() < 0.801
    assert motion[:, 0, 2].max() < 2.46
    assert np.abs(motion[:, 1]).max() < 1.501
    plain = driven.sines(3, 30, 0.01, 0)
    plain *= np.abs(motion[:, 0] - [0, 0, 2]).max(axis=0) / np.abs(plain[:, 0]).max(axis=0)
    plain[:, 0, 2] += 2
    doubts = []
    for name, each in (("proposed", motion), ("plain", plain)):
        log = driven.follow(arm.real, each, 0.01, noise=0.0)
        noisy = log[2] + 0.5 * np.random.default_rng(0).standard_normal(log[2].shape)
        found = calibrate(write_table("log.csv", *log[:2], noisy), "--model", arm.model, "--out", f"{name}.urdf")
        doubts.append(np.log([found[f"{key}_std"] for key in ("friction", "damping", "rotor")]).mean())
    assert doubts[0] < doubts[1]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [('effort="40"', 'effort="0"', "passive joints: elbow"), ('effort="80"', 'effort="8"', "70%")],
)
def test_a_robot_that_cannot_play_it_gets_none(tmp_path, capsys, old, new, words):
    (tmp_path / "a.urdf").write_text(driven.THREE_JOINTS.replace(old, new))
    assert main(["calibrate", "--propose", "--model", "a.urdf", "--out", "m.csv"]) == 2
    assert words in capsys.readouterr().err


def test_it_keeps_soft_limits_and_those_of_a_mimic_joint_and_takes_its_time_to_start(tmp_path):
    text = re.sub(
        r'(<joint name="elbow".*?)<limit[^>]*>',
        r'\1<limit lower="-0.1" upper="0.5" effort="40" velocity="0.1"/>'
        r'<mimic joint="shoulder" multiplier="-2" offset="0.2"/>',
        driven.THREE_JOINTS,
        flags=re.DOTALL,
    )
    soft = '<safety_controller soft_lower_limit="-0.3" soft_upper_limit="0.2" k_velocity="1"/>'
    (tmp_path / "a.urdf").write_text(re.sub(r'<joint name="waist"[^>]*>', rf"\g<0>{soft}", text))
    assert main(["calibrate", "--propose", "--model", "a.urdf", "--out", "m.yaml"]) == 0
    points = yaml.safe_load((tmp_path / "m.yaml").read_text())["points"]
    poses, speeds = (np.array([point[key] for point in points]) for key in ("positions", "velocities"))
    assert -0.3 < poses[:, 0].min() < poses[:, 0].max() < 0.2
    assert np.abs(2 * poses[:, 1]).max() < 0.3
    assert np.abs(2 * speeds[:, 1]).max() < 0.0501
    assert 1.875 * 0.3 / points[0]["time_from_start"]["sec"] <= 0.05  # along a quintic, from the elbow's end
