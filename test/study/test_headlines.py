"""The README's figures against the studies that give them. Errors and costs may be 10 % off, and counts not at all."""

import json
import os
import re

import numpy as np
import pytest
from support import ROOT

from tsod_lqr_ros.cli.main import main
from tsod_lqr_ros.study.arms import FROZEN, OURS, PID, SOFT_PID
from tsod_lqr_ros.study.comparison import Comparison
from tsod_lqr_ros.study.monte_carlo import run_study
from tsod_lqr_ros.study.suites import SUITES

pytestmark = [pytest.mark.long, pytest.mark.physics]
TOLERANCE = 0.1
HARDEST = ["Acrobot", "Rotary spherical pendulum"]  # they have every fall of the fixed gain, and the worst run
OTHERS = ["Flexible link", "Hook and load", "Seesaw"]


def row(page, label):
    """The numbers in the table row whose first cell begins with `label`."""
    (cells,) = re.findall(rf"^\| {re.escape(label)}[^|]*\|(.*)\|$", (ROOT / page).read_text(), re.MULTILINE)
    return [float(cell) for cell in cells.split("|")]


def measured(robot, seed):
    costs = {"calibrated": [], "fixed": []}
    scenarios = [scenario for scenario in SUITES["unseen"]() if scenario.name.startswith(robot.lower())]
    for outcome in run_study(scenarios, [seed], jobs=1):
        costs[outcome.method] += outcome.as_json()["cost"]["by_seed"]
    result = Comparison.of(*costs.values())
    return [result.runs, result.falls, result.fixed_falls, result.mean, result.worst]


def test_the_arm_follows_as_the_readme_says_and_weighs_its_loads(tmp_path, capsys):
    assert main(["study", "arms", "--out", str(tmp_path / "study")]) == 0
    results = json.loads((tmp_path / "study/arms.json").read_text())["results"]
    for label, key in (("Mean error", "error"), ("Worst first or second move", "first_moves")):
        assert [results[name][key] for name in (OURS, SOFT_PID, PID)] == pytest.approx(
            row("README.md", label), rel=TOLERANCE
        )
    assert 10 * results[OURS]["error"] < results[FROZEN]["error"]
    assert results[OURS]["payload_error"] < 0.2
    assert f"{results[OURS]['error']:.2f}" in capsys.readouterr().out


def test_new_robots_stay_up_as_the_readme_says():
    """To save time the three easy robots count as docs/results.md has them, unless TSOD_ALL_ROBOTS=1."""
    seed = int(re.search(r"study unseen --seed (\d+) --seeds 1", (ROOT / "README.md").read_text())[1])
    rows = {robot: row("docs/results.md", robot) for robot in HARDEST + OTHERS}
    for robot in HARDEST + OTHERS if os.environ.get("TSOD_ALL_ROBOTS") else HARDEST:
        stated, rows[robot] = rows[robot], measured(robot, seed)
        assert rows[robot][:3] == stated[:3], robot
        assert rows[robot][3:] == pytest.approx(stated[3:], rel=TOLERANCE), robot
    runs, falls, fixed_falls, means, worst = np.transpose(list(rows.values()))
    headline = row("README.md", "Five robots")
    assert [runs.sum(), falls.sum(), fixed_falls.sum()] == headline[:3]
    mean = np.exp(np.average(np.log(means), weights=runs - fixed_falls))
    assert [mean, worst.max()] == pytest.approx(headline[3:], rel=TOLERANCE)
