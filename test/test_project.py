"""The layout, and what the launch files and docs claim."""

import ast
import inspect
import re
import subprocess
import sys
from importlib import import_module
from importlib.metadata import entry_points
from types import SimpleNamespace

import bags
import pytest
from support import ROOT, SIMULATED, trajectory

from tsod_lqr_ros import __version__
from tsod_lqr_ros.control.status import MODES, Mode
from tsod_lqr_ros.settings.declaration import declared
from tsod_lqr_ros.settings.manual import reference_page
from tsod_lqr_ros.settings.parameter_file import read_parameters
from tsod_lqr_ros.settings.parameters import ControllerParameters, SimulatorParameters, check_names

LIBRARIES = {
    "lqr": {"numpy", "scipy"},
    "learning": set(),
    "control": set(),
    "recordings": {"rosbags", "yaml", "lz4", "backports", "compression"},
    "plants": {"mujoco", "xacro"},
    "identification": set(),
    "calibration": set(),
    "settings": set(),
    "study": {"matplotlib", "PIL", "joblib", "tqdm"},
    "check": set(),
    "nodes": {
        "rclpy",
        "rcl_interfaces",
        "std_msgs",
        "geometry_msgs",
        "std_srvs",
        "diagnostic_msgs",
        "rosgraph_msgs",
        "launch",
        "launch_ros",
        "trajectory_msgs",
        "control_msgs",
        "controller_manager_msgs",
    },
    "bench": {"sensor_msgs", "lifecycle_msgs"},
    "cli": set(),
}
LAYERS = list(LIBRARIES)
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
    for path in (ROOT / "tsod_lqr_ros" / layer).rglob("*.py"):
        for name in imports(path):
            top, second = [*name.split("."), ""][:2]
            allowed = second in below or second not in LAYERS if top == "tsod_lqr_ros" else top in libraries
            assert allowed, f"{path.name} imports {name}"


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in ROOT.glob("tsod_lqr_ros/*/__init__.py")} == set(LAYERS)


def test_copies_of_released_launch_files_find_what_they_import():
    launching, config_file = (
        import_module("tsod_lqr_ros.nodes.launching"),
        import_module("tsod_lqr_ros.share").config_file,
    )
    assert (launching.LISTENING, launching.IN_CONTROL) == (": waiting", ": controlling")
    assert launching.moved_topics(config_file("paper.yaml"), "/a") == [
        ("/state", "/a/state"),
        ("/command", "/a/command"),
    ]
    assert launching.world_name(config_file("cartpole.sdf")) == "cartpole"
    handler, line = launching.once(launching.IN_CONTROL, "go"), SimpleNamespace(text=b"[tsod_controller]: controlling")
    assert [handler(line), handler(line)] == [["go"], []]
    assert list(inspect.signature(launching.stay_on_this_machine).parameters) == ["domain"]


def test_the_library_and_the_command_line_load_without_ros():
    code = "import sys; from tsod_lqr_ros import GuardedLqr, TsodLqr; import tsod_lqr_ros.cli.main"
    code += "; print('rclpy' in sys.modules)"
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
            # Read, not imported: one of them needs `launch`.
            source = (ROOT / f"{node.module.replace('.', '/')}.py").read_text()
            assert all(f"def {alias.name}(" in source for alias in node.names)


def test_the_docs_show_every_mode_as_the_code_has_it():
    rows = [
        f"| `{mode.value}` | {MODES[mode].sends.value} | {MODES[mode].begins} | {MODES[mode].ends} |" for mode in Mode
    ]
    assert "\n".join(rows) in (ROOT / "docs/nodes.md").read_text()


def test_the_reference_page_is_current():
    assert (ROOT / "docs/parameters.md").read_text() == reference_page() + "\n", "run make docs"


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_a_link_to_a_section_names_a_heading(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)\)", page.read_text()):
        headings = re.findall(r"^#+ (.*)", (page.parent / (name or page.name)).read_text(), re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], name


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_and_examples_in_the_docs_hold(page, tmp_path, monkeypatch):
    text = page.read_text()
    monkeypatch.chdir(tmp_path)
    if "GuardedLqr.from_file" in text:
        (tmp_path / "config").symlink_to(ROOT / "config")
        bags.write(tmp_path / "bags/simulated", bags.messages(*trajectory(SIMULATED)))
    assert [link for link in re.findall(r"\]\((?!http)([^)#]+)", text) if not (page.parent / link).exists()] == []
    for block in re.findall(r"```yaml\n(/\*\*:.*?)```", text, re.DOTALL):
        (tmp_path / "p.yaml").write_text(block)
        assert check_names(read_parameters([tmp_path / "p.yaml"], "tsod_controller")) == []
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, {})


def test_the_version_is_the_same_everywhere():
    assert f"<version>{__version__}</version>" in (ROOT / "package.xml").read_text()
    assert f'version="{__version__}"' in (ROOT / "setup.py").read_text()
