import pytest
from parameter_variants import CLEAN, VARIANTS

from tsod_lqr_ros import TsodError
from tsod_lqr_ros.settings.declaration import build
from tsod_lqr_ros.settings.parameter_file import read_parameters
from tsod_lqr_ros.settings.parameters import ControllerParameters, check_names


def load(tmp_path, content):
    (tmp_path / "p.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    values = read_parameters([tmp_path / "p.yaml"], "tsod_controller")
    check_names(values)
    return build(ControllerParameters, values)


@pytest.mark.parametrize("name", VARIANTS)
def test_a_file_as_people_type_it_reads_like_the_clean_one(tmp_path, name):
    parameters = load(tmp_path, VARIANTS[name])
    assert parameters == load(tmp_path, CLEAN)
    assert list(parameters.command_max) == [20.0]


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
