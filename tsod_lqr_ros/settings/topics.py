"""The topics and message types behind a parameter file's signals. Needs no ROS."""

import re
from collections.abc import Sequence

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.recordings.derivation import Derivation
from tsod_lqr_ros.recordings.expressions import is_none, parse
from tsod_lqr_ros.recordings.signals import Signal
from tsod_lqr_ros.settings.parameters import ControllerParameters

OTHERS_STATE = "/joint_trajectory_controller/controller_state"  # as generated files name it


def types_by_topic(types: Sequence[str]) -> dict[str, str]:
    named = {}
    for entry in types:
        topic, equals, type_name = entry.partition("=")
        if not equals:
            raise TsodError(f"'{entry}' in types must read TOPIC=pkg/msg/Type.")
        named[topic.strip()] = type_name.strip()
    return named


def topics_in(texts: Sequence[str]) -> list[str]:
    leaves = (term.name for text in texts if not is_none(text) for part in parse(text) for term in part.weights)
    return list(dict.fromkeys(Signal.parse(leaf).topic for leaf in leaves))


def observed_signals(p: ControllerParameters) -> tuple[Sequence[str], Sequence[str]]:
    """`observed_command` and `types`, with the usual controller's name replaced by the one that `hand_over` gives."""
    if not p.hand_over or OTHERS_STATE not in (named := types_by_topic(p.types)):
        return p.observed_command, p.types
    namespace, slash, _ = p.controller_manager.rpartition("/")  # a manager's controllers share its namespace
    topic = f"{namespace}{slash}{p.hand_over.strip('/')}/controller_state"
    usual = re.compile(rf"(?<![\w/]){OTHERS_STATE}(?=\s*:)")
    signals = [usual.sub(lambda _: topic, text) for text in p.observed_command]
    return signals, [*p.types, f"{topic}={named[OTHERS_STATE]}"]


def command_types(parameters: ControllerParameters) -> dict[str, str]:
    """The type of each field that is commanded, as far as it is known without rclpy."""
    from tsod_lqr_ros.recordings.bags.definitions import Definitions, field_type

    types, definitions = types_by_topic(parameters.types), Definitions(parameters.msg_paths)
    leaves = Derivation.of_commands(parameters.command).leaves if types else []
    signals = [Signal.parse(leaf) for leaf in leaves if ":" in leaf]
    return {s.text: field_type(types[s.topic], s, definitions) for s in signals if s.topic in types}
