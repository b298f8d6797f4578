"""From a robot's log: how it differs from its simulator, and a first parameter file."""

import json

import logs
import numpy as np
import pytest
import yaml
from logs import SIGNALS
from scipy.linalg import expm

from tsod_lqr_ros import GuardedLqr
from tsod_lqr_ros.cli.main import main
from tsod_lqr_ros.plants.cartpole import CartPole
from tsod_lqr_ros.plants.flaws import Flaws, Hardware
from tsod_lqr_ros.settings.parameter_file import read_parameters


@pytest.fixture(autouse=True)
def simulated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    logs.cartpole("simulated.csv", Flaws(), mass=1.0, rows=1000)


def replayed(capsys, *more):
    assert main(["replay", "robot.csv", "--offline", "simulated.csv", *SIGNALS, "--out", "out", *more]) == 0
    return capsys.readouterr().out


def test_replay_says_how_the_robot_differs_and_ends_with_what_to_paste(tmp_path, capsys):
    logs.cartpole("robot.csv")
    text = replayed(capsys)
    pasted = yaml.safe_load(text.rpartition("parameter file:\n")[2])
    assert all(words in text for words in ("dry friction 0.", "ms late", "% less"))
    assert pasted["dry_friction"] == pytest.approx([0.5 * 0.8, 0], rel=0.2)
    assert pasted["motor_strength"] == pytest.approx([0.8], rel=0.06)
    assert pasted["motor_lag"] + pasted["command_delay"] == pytest.approx(0.016, abs=0.003)
    assert (pasted["encoder_step"], pasted["velocity_filter"]) == ([1e-4, 0.0015], 0.7)
    twin, page = (
        json.loads((tmp_path / "out/replay.json").read_text())["twin"],
        (tmp_path / "out/replay.html").read_text(),
    )
    for name, truth in (("friction", 0.5), ("dead_zone", 0.2), ("lag", 0.01), ("delay", 0.006), ("load", 0.0)):
        assert abs(twin[name][0] - truth) < 3 * twin[f"{name}_std"][0]
    assert page.count("<img") == 3
    assert page.rstrip().endswith("</pre></html>")


def test_a_log_that_cannot_tell_says_so_and_offers_nothing_to_paste(capsys):
    rng = np.random.default_rng(0)
    logs.write(
        "robot.csv", 0.02 * np.arange(400), 1e-3 * rng.standard_normal((400, 4)), 1e-3 * rng.standard_normal(400)
    )
    found = json.loads(replayed(capsys, "--json"))
    assert found["trusted"] is False
    assert found["simulator_parameters"] == {}
    assert "twin" in found


@pytest.mark.long
def test_identify_writes_a_first_file_that_holds_the_robot_and_overwrites_none(tmp_path):
    call = ["identify", str(logs.cartpole("robot.csv")), *SIGNALS, "--write-params", "p.yaml"]
    assert (main(call), main(call)) == (0, 2)
    assert read_parameters([tmp_path / "p.yaml"], "tsod_controller")["offline_state"] == logs.STATE
    controller, rng = GuardedLqr.from_file("p.yaml"), np.random.default_rng(1)
    robot = Hardware(CartPole(1.25, 0.125), logs.FLAWED, 0.02, np.array([0, 0.05, 0, 0]), 1)
    for _ in range(750):
        robot.advance(controller.step(robot.measured), rng)
        assert (np.abs(robot.state[:2]) < [1.0, 0.2]).all()


@pytest.mark.long
def test_the_truth_lies_within_two_deviations(capsys):
    inside = []
    for seed in range(12):
        friction, lag, dead, delay, mass = np.random.default_rng(seed).uniform(
            [0, 0, 0, 0, 0.8], [0.8, 0.02, 0.3, 0.01, 1.3]
        )
        logs.cartpole("robot.csv", Flaws([1e-4, 0.0015], 0.7, [friction, 0], lag, dead, delay), mass, seed=seed)
        twin, (a, b) = json.loads(replayed(capsys, "--json"))["twin"], CartPole(mass, 0.1 * mass).model()
        truths = {"friction": friction, "lag": lag, "dead_zone": dead, "delay": delay, "A": a[3, 1], "B": b[3, 0]}
        for name, truth in truths.items():
            value, std = (np.array(twin[key])[{"A": (3, 1), "B": (3, 0)}.get(name, 0)] for key in (name, f"{name}_std"))
            inside.append(abs(value - truth) < 2 * std)
    assert np.mean(inside) >= 0.85


@pytest.mark.long
@pytest.mark.parametrize("noise", [0.0, 2e-4])
def test_a_spring_that_nothing_measures_is_added_and_left_to_the_filter(capsys, noise):
    rates = np.array([[0, 1, 0, 0, 0], [-500, -7, 500, 0, 300], [0, 0, 0, 1, 0], [300, 0, -300, -0.5, 0], [0] * 5])
    step, rng, x, rows = expm(0.01 * rates)[:4], np.random.default_rng(0), np.zeros(4), []
    for extra in np.repeat(0.2 * rng.standard_normal(1000), 3):
        seen = x[:2] + noise * rng.standard_normal(2) * [1, 30]
        rows.append((*seen, extra - 0.3 * seen[0]))
        x = step @ [*x, rows[-1][2]]
    logs.write("robot.csv", 0.01 * np.arange(3000), np.array(rows)[:, :2], np.array(rows)[:, 2], ["q", "v"])
    call = ["identify", "robot.csv", "--state", "q", "v", "--command", "u"]
    assert main(call) == 1
    assert "--add-hidden" in capsys.readouterr().out
    assert main([*call, "--add-hidden", "--save", "prior.json", "--write-params", "p.yaml"]) == 0
    assert "these were added: hidden 1, hidden 2." in capsys.readouterr().out
    controller, x = GuardedLqr.from_file("p.yaml"), np.array([0, 0, 0.2, 0])
    for _ in range(200):
        x = step @ [*x, *controller.step([*x[:2], np.nan, np.nan])]
    assert np.abs(x[::2]).max() < 0.005
