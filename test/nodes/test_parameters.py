import pytest
from support import ROOT

from tsod_lqr_ros import TsodError
from tsod_lqr_ros.nodes.declaration import build
from tsod_lqr_ros.nodes.parameter_file import read_parameters
from tsod_lqr_ros.nodes.parameters import ControllerParameters, check_names

CLEAN = (ROOT / "config/cartpole.yaml").read_text()
VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "code page": ("# Prüfstand\n" + CLEAN).encode("cp1252"),
    "whole numbers": CLEAN.replace("50.0", "50")
    .replace("[1.0, 1.0, 1.0, 1.0]", "[1, 1.0, 1, 1]")
    .replace("[20.0]", "20"),
    "exponents and quotes": CLEAN.replace("[0.1]", "[1e-1]").replace("50.0", '"50"').replace("true", "Yes"),
    "nested list": CLEAN.replace("[1.0, 1.0, 1.0, 1.0]", "[[1, 1], [1, 1]]"),
    "empty list": CLEAN + "    operating_state: []\n",
    "node's name": CLEAN.replace("/**", "tsod_controller"),
    "namespace": CLEAN.replace("/**", "/left/tsod_controller") + "other:\n  ros__parameters:\n    rate: 3\n",
}


def load(tmp_path, content):
    (tmp_path / "p.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    values = read_parameters([tmp_path / "p.yaml"], "tsod_controller")
    check_names(values)
    return build(ControllerParameters, values)


@pytest.mark.parametrize("name", VARIANTS)
def test_a_file_as_people_type_it_reads_like_the_clean_one(tmp_path, name):
    assert load(tmp_path, VARIANTS[name]) == load(tmp_path, CLEAN)


@pytest.mark.parametrize("name", ["utf-16", "whole numbers", "exponents and quotes", "empty list"])
def test_the_nodes_read_such_files_too(processes, tmp_path, name):
    load(tmp_path, VARIANTS[name])
    assert processes.node("simulator", files=[tmp_path / "p.yaml"], bag="out", steps=10).finish() == 0
    assert (tmp_path / "out/metadata.yaml").exists()


BOMB = "".join(f"    k{i}: &k{i} [{', '.join([f'*k{i - 1}' if i else '1'] * 9)}]\n" for i in range(9))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("    rate", "\trate"), "line 4.*Indent with spaces"),
        (CLEAN.replace("50.0", "50,0"), "rate must be a number"),
        (CLEAN.replace("50.0", "-5"), "rate must be 0.01 to 10000"),
        (CLEAN.replace("[20.0]", ""), "'command_max' has no value"),
        (CLEAN.replace("command_max", "max_command"), "Did you mean 'command_max'"),
        (CLEAN.replace("rate:", "Rate:"), "Did you mean 'rate'"),
        (CLEAN.replace("ros__parameters", "ros_parameters"), "ros__parameters"),
        (CLEAN + "    rate: 20\n", "'rate' is given twice"),
        (CLEAN + "    trigger: clock\n", "Valid choices: timer, state"),
        (CLEAN + BOMB, "more than 100000 values"),
        ("", "holds no 'ros__parameters'"),
    ],
)
def test_an_unclear_file_gets_a_message_that_names_the_cause(tmp_path, content, words):
    with pytest.raises(TsodError, match=words):
        load(tmp_path, content)
