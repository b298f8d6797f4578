"""A child runs the package that its parent runs, whatever other copies lie about."""

import os
import re
import subprocess
import sys
import time

import pytest
from support import ROOT, Loop

from tsod_lqr_ros.child import python_command
from tsod_lqr_ros.nodes.sandbox import Sandbox


@pytest.fixture(autouse=True)
def in_an_unbuilt_clone(tmp_path, monkeypatch):
    (tmp_path / "tsod_lqr_ros").mkdir()
    (tmp_path / "tsod_lqr_ros/__init__.py").write_text("raise ImportError('tsod_lqr_ros is not built')")
    monkeypatch.chdir(tmp_path)


def test_the_sandboxs_nodes_ignore_a_clone(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", os.environ["ROS_DOMAIN_ID"])  # to be put back
    parameters = ROOT / "config/cartpole.yaml"
    with Sandbox() as sandbox:
        values = {"bag": str(tmp_path / "bag"), "steps": 50}
        sandbox.start("nodes.simulator", values, arguments=["--ros-args", "--params-file", str(parameters)]).finish()
    assert (tmp_path / "bag/metadata.yaml").exists()


def test_the_fits_process_ignores_a_clone():
    loop = Loop()
    loop.learner.run_beside_a_clock()
    deadline = time.monotonic() + 60
    try:
        while loop.learner.twin() is None:
            assert time.monotonic() < deadline
            loop.tick()
            time.sleep(0.005)
    finally:
        loop.learner.close()


@pytest.mark.parametrize("safe_path", ["", "1"])
def test_a_child_ignores_a_copy_on_the_path_and_gets_its_arguments(tmp_path, safe_path):
    (tmp_path / "libraries").mkdir()
    (tmp_path / "libraries/text.py").write_text("import sys, tsod_lqr_ros; print(tsod_lqr_ros.__file__, sys.argv[1:])")
    variables = {"PYTHONPATH": f"{tmp_path / 'libraries'}:{tmp_path}", "PYTHONSAFEPATH": safe_path}
    said = subprocess.check_output([*python_command("text"), "a b"], env=os.environ | variables, text=True)
    assert said.strip() == f"{sys.modules['tsod_lqr_ros'].__file__} ['a b']"


def test_nothing_starts_a_module_in_another_way():
    sources = [*ROOT.glob("tsod_lqr_ros/**/*.py"), *ROOT.glob("launch/*.py")]
    assert [path.name for path in sources if re.search(r'"-m"|\} -m ', path.read_text())] == []
