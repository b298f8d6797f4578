"""The layout, and what the launch files and docs claim."""

import ast
import re
import subprocess
import sys
from importlib import import_module
from importlib.metadata import entry_points

import pytest
from support import ROOT

from tsod_lqr_ros import __version__
from tsod_lqr_ros.nodes.declaration import build, declared
from tsod_lqr_ros.nodes.parameter_file import read_parameters
from tsod_lqr_ros.nodes.parameters import ControllerParameters, SimulatorParameters, check_names
from tsod_lqr_ros.nodes.reference import reference_page

LAYERS = ["control", "plants", "data", "study", "nodes", "cli"]
LIBRARIES = {
    "control": {"numpy", "scipy"},
    "plants": {"mujoco"},
    "data": {"rosbags", "yaml", "lz4", "backports", "compression"},
    "study": {"matplotlib", "joblib", "tqdm"},
    "nodes": {"rclpy", "rcl_interfaces", "std_msgs", "std_srvs", "diagnostic_msgs", "rosgraph_msgs"},
    "cli": {"sensor_msgs"},
}
LAUNCH_FILES = sorted(ROOT.glob("launch/*.launch.py"))
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    below = LAYERS[: LAYERS.index(layer) + 1]
    libraries = set(sys.stdlib_module_names).union(*(LIBRARIES[name] for name in below))
    for path in (ROOT / "tsod_lqr_ros" / layer).glob("*.py"):
        for name in imports(path):
            top, second = [*name.split("."), ""][:2]
            allowed = second in below or second not in LAYERS if top == "tsod_lqr_ros" else top in libraries
            assert allowed, f"{path.name} imports {name}"


def test_the_library_and_the_command_line_load_without_ros():
    code = "import sys; from tsod_lqr_ros import TsodLqr; import tsod_lqr_ros.cli.main; print('rclpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize("path", LAUNCH_FILES, ids=lambda path: path.name)
def test_a_launch_file_names_only_what_exists(path):
    text = path.read_text()
    known = {*declared(ControllerParameters), *declared(SimulatorParameters), "use_sim_time", "config_file"}
    executables = {entry.name for entry in entry_points(group="console_scripts")} | {"parameter_bridge"}
    assert set() < set(re.findall(r'executable="(\w+)"', text)) <= executables
    assert all((ROOT / "config" / name).exists() for name in re.findall(r'"(\w+\.(?:yaml|sdf|urdf))"', text))
    assert set(re.findall(r'"-p", "(\w+):=', text)) <= known
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.keyword) and node.arg == "parameters":
            dictionaries = [inner for inner in ast.walk(node) if isinstance(inner, ast.Dict)]
            assert {key.value for dictionary in dictionaries for key in dictionary.keys} <= known
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "DeclareLaunchArgument":
            assert "description" in [keyword.arg for keyword in node.keywords]
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("tsod_lqr_ros"):
            assert all(hasattr(import_module(node.module), alias.name) for alias in node.names)


@pytest.mark.parametrize("name", ["cartpole", "cartpole_robot", "paper", "paper_robot", "gazebo", "cmd_vel"])
def test_shipped_parameter_files_are_valid(name):
    values = read_parameters([ROOT / f"config/{name}.yaml"], "tsod_controller")
    assert check_names(values) == []
    assert build(ControllerParameters, values).rate == build(SimulatorParameters, values).rate


def test_the_reference_page_is_current():
    assert (ROOT / "docs/parameters.md").read_text() == reference_page() + "\n", "run make docs"


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_and_examples_in_the_docs_hold(page, tmp_path):
    text = page.read_text()
    assert [link for link in re.findall(r"\]\((?!http)([^)#]+)", text) if not (page.parent / link).exists()] == []
    for block in re.findall(r"```yaml\n(/\*\*:.*?)```", text, re.DOTALL):
        (tmp_path / "p.yaml").write_text(block)
        assert check_names(read_parameters([tmp_path / "p.yaml"], "tsod_controller")) == []
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, {})


def test_the_version_is_the_same_everywhere():
    assert f"<version>{__version__}</version>" in (ROOT / "package.xml").read_text()
    assert f'version="{__version__}"' in (ROOT / "setup.py").read_text()
