import json
import subprocess
import sys
from html.parser import HTMLParser

import bags
import numpy as np
import pytest
from bags import COMMAND, STATE
from support import HEAVY, ROOT, SIMULATED, trajectory

from tsod_lqr_ros import TsodError
from tsod_lqr_ros.cli.main import main
from tsod_lqr_ros.identification.request import Request
from tsod_lqr_ros.identification.seeding import load_offline

SIGNALS = ["--state", *STATE, "--command", *COMMAND]
PARAMS = ["--params", str(ROOT / "config/cartpole.yaml")]


@pytest.fixture(autouse=True)
def simulated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return bags.write(tmp_path / "bags/simulated", bags.messages(*trajectory(SIMULATED)))


def in_a_process(*arguments):
    command = [sys.executable, "-m", "tsod_lqr_ros.cli", *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


def test_identify_prints_the_model_as_json(capsys):
    assert main(["identify", "bags/simulated", *SIGNALS, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    np.testing.assert_allclose(found["B"], SIMULATED.b, atol=2e-4)
    assert np.shape(found["A"]) == np.shape(found["A_std"]) == (4, 4)
    expected = {"period": 0.02, "delay_steps": 0, "transitions": 3000, "usable": True, "warnings": []}
    assert {key: found[key] for key in expected} == expected


def test_unusable_data_exits_with_1_in_the_controllers_words_and_saves_nothing(tmp_path, capsys):
    bags.write(tmp_path / "idle", bags.messages(*trajectory(SIMULATED, 300, excitation=0)))
    assert main(["identify", "idle", *SIGNALS, "--json", "--save", "prior.json", "--report", "r.html"]) == 1
    found = json.loads(capsys.readouterr().out)
    with pytest.raises(TsodError) as refusal:
        load_offline(["idle"], Request(STATE, COMMAND, 0.02))
    assert str(refusal.value) == f"idle: {found['verdict']}"
    assert found["usable"] is False
    assert found["A"] is None
    assert not (tmp_path / "prior.json").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["identify", "bags/simulate", *SIGNALS], "Did you mean 'simulated'"),
        (["identify", "bags/simulated"], "Give --state and --command"),
        (["identify", *PARAMS, "--save", "bags/simulated/metadata.yaml"], "not overwritten"),
        (["topics", "nowhere"], "does not exist"),
        (["record"], "exists already"),
        (["study", "--methods", "fixd"], "Did you mean 'fixed'"),
    ],
)
def test_a_wrong_call_exits_with_2_and_one_line(capsys, arguments, words):
    assert main(arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


def test_a_saved_prior_equals_the_bags():
    assert main(["identify", *PARAMS, "--save", "prior.json"]) == 0
    saved, direct = (load_offline([path], Request(STATE, COMMAND, 0.02)).sources[0] for path in ("prior.json", "bags"))
    for name in ("theta", "precision", "noise_std", "offset", "alpha"):
        np.testing.assert_allclose(getattr(saved, name), getattr(direct, name), rtol=1e-9, atol=1e-12)


def test_topics_lists_signals_that_identify_takes(capsys):
    assert main(["topics", "bags/simulated", "--json"]) == 0
    commands, states = json.loads(capsys.readouterr().out)
    assert states == {
        "topic": "/joint_states",
        "type": "sensor_msgs/msg/JointState",
        "messages": 3001,
        "signals": STATE,
    }
    assert commands["signals"] == COMMAND


def test_names_from_a_bag_stay_text(tmp_path, capsys):
    name, rows = "<script>$\\x$\x1b", bags.messages(*trajectory(SIMULATED, 300))
    for row in rows[::2]:
        row[2].name[1] = name
    bags.write(tmp_path / "<b>", rows)
    assert main(["identify", "<b>", *(s.replace("hinge", name) for s in SIGNALS), "--report", "r.html"]) == 0
    assert main(["topics", "<b>"]) == 0
    assert "\x1b" not in capsys.readouterr().out
    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed((tmp_path / "r.html").read_text())
    assert not {"script", "b", "link"} & {tag for tag, _ in tags}
    assert [attributes["src"][:15] for _, attributes in tags if "src" in attributes] == ["data:image/png;"] * 2


@pytest.mark.parametrize("how", [PARAMS, [*SIGNALS, "--offline", "bags/simulated"]])
def test_replay_learns_the_recorded_robot(tmp_path, how):
    bags.write(tmp_path / "robot", bags.messages(*trajectory(HEAVY, 600)))
    assert main(["replay", "robot", *how, "--out", "out"]) == 0
    found = json.loads((tmp_path / "out/replay.json").read_text())
    np.testing.assert_allclose(found["B"], HEAVY.b, atol=5e-4)
    assert found["learnt_error"][3] < found["offline_error"][3] / 3
    assert (tmp_path / "out/replay.png").read_bytes()[:4] == b"\x89PNG"


def test_study_takes_a_users_parameter_file(tmp_path):
    assert main(["study", *PARAMS, "--seeds", "2", "--steps", "200", "--jobs", "1", "--out", "out"]) == 0
    results = json.loads((tmp_path / "out/own.json").read_text())["results"]
    assert [(result["method"], result["runs"]) for result in results[:2]] == [("calibrated", 2), ("fixed", 2)]
    assert results[1]["excess_cost"]["mean"] == pytest.approx(0, abs=1e-9)
    assert (tmp_path / "out/own-excess.png").exists()


@pytest.mark.parametrize("plant", ["cartpole", "paper"])
def test_demo_runs_the_whole_chain(one_core, tmp_path, plant):
    demo = in_a_process("demo", "--duration", "4", "--plant", plant, "--out", "demo")
    assert demo.returncode == 0, demo.stderr
    assert "fixed simulator gain" in demo.stdout
    assert ("The pole is up" in demo.stdout) == ("dry friction" in demo.stdout) == (plant == "cartpole")
    assert ("Swinging it up" in demo.stdout) == (tmp_path / "demo/demo.gif").exists() == (plant == "cartpole")
    assert (tmp_path / "demo/demo.png").exists()


@pytest.mark.long
def test_demo_of_the_arm_finds_its_loads(one_core, tmp_path):
    demo = in_a_process("demo", "--plant", "arm", "--duration", "10", "--out", "demo")
    assert demo.returncode == 0, demo.stderr
    moves = np.array([line.replace("±", "").split() for line in demo.stdout.splitlines() if "±" in line], dtype=float)
    _, errors, carried, found, _ = moves[2:].T
    assert len(errors) == 4
    assert np.median(errors) < 2.0
    np.testing.assert_allclose(found, carried, atol=0.3)
    assert (tmp_path / "demo/demo.png").exists()


@pytest.mark.long
def test_bench_measures_every_part():
    bench = in_a_process("bench", "--duration", "0.5")
    assert bench.returncode == 0, bench.stderr
    titles = [table.split("  ")[0] for table in bench.stdout.strip().split("\n\n")]
    assert titles == [
        "Step",
        "Fitting",
        "Seeding",
        "Start-up from a saved prior",
        "State to command",
        "Missed ticks",
        "While a goal runs",
        "Missed by a seven-joint arm",
    ]
    assert bench.stdout.count("% of ticks missed") == 4
    ratios = [float(line.split()[-1]) for line in bench.stdout.splitlines() if line.startswith(("step", "median"))]
    assert len(ratios) == 5
    assert all(0 < ratio < np.inf for ratio in ratios)
