"""What the executables share: start-up, parameters and the exit status."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import rclpy
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.exceptions import InvalidTopicNameException
from rclpy.expand_topic_name import expand_topic_name
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.validate_full_topic_name import validate_full_topic_name
from rclpy.validate_topic_name import validate_topic_name

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.nodes.shared.stopping import StopRequest
from tsod_lqr_ros.nodes.shared.transport import udp_environment
from tsod_lqr_ros.settings.declaration import Parameters, build, constraint, convert, declared
from tsod_lqr_ros.settings.parameter_file import as_ros_yaml, lent_to, read_sections
from tsod_lqr_ros.settings.parameters import check_names
from tsod_lqr_ros.text import printable

# What a user's parameters or files can cause, as opposed to a bug.
INPUT_ERRORS = (TsodError, InvalidTopicNameException, OSError)


def run(name: str, main: Callable[[StopRequest], int]) -> int:
    stop = StopRequest()
    os.environ.update(udp_environment())
    try:
        with TemporaryDirectory() as folder:
            arguments = _with_clean_files(sys.argv, name, Path(folder))
            rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
        return main(stop)
    except INPUT_ERRORS as error:
        rclpy.logging.get_logger(name).error(printable(str(error)))
        return 1
    finally:
        stop.ignore_more()
        rclpy.try_shutdown()


def _with_clean_files(arguments: list[str], name: str, folder: Path) -> list[str]:
    cleaned = list(arguments)
    for index, argument in enumerate(arguments[:-1]):
        if argument == "--params-file":
            copy = folder / f"{index}.yaml"
            copy.write_text(as_ros_yaml(lent_to(name, read_sections(arguments[index + 1]))), encoding="utf-8")
            cleaned[index + 1] = str(copy)
    return cleaned


def check_topic(node: Node, name: str) -> None:
    validate_topic_name(name)
    validate_full_topic_name(expand_topic_name(name, node.get_name(), node.get_namespace()))


def declare(node: Node, kind: Any) -> None:
    """Any type is let in, so that a wrong one gets this package's message rather than an exception."""
    for name, entry in declared(kind).items():
        descriptor = ParameterDescriptor(
            description=entry.metadata["description"], additional_constraints=constraint(entry), dynamic_typing=True
        )
        default = (list(entry.default) or None) if isinstance(entry.default, tuple) else entry.default
        node.declare_parameter(name, default, descriptor)


def parameters_of(node: Node, kind: type[Parameters]) -> Parameters:
    for warning in check_names(node._parameter_overrides):
        node.get_logger().warning(printable(warning))
    return build(kind, {name: node.get_parameter_or(name).value for name in declared(kind)})


def real_changes(node: Node, kind: Any, changes: list[Any]) -> list[Any]:
    """Without those that set what is set already, as most do when a dump is loaded."""
    entries = declared(kind)

    def meaning(name: str, value: Any) -> Any:
        entry = entries.get(name)
        return value if entry is None else entry.default if value is None else convert(entry, value)

    return [c for c in changes if meaning(c.name, c.value) != meaning(c.name, node.get_parameter_or(c.name).value)]


def refuse_changes(node: Node, kind: Any) -> None:
    """For a node that reads its parameters once."""

    def answer(changes: list[Any]) -> Any:
        try:
            for change in real_changes(node, kind, changes):
                raise TsodError(f"{change.name} is read at start-up only. Restart {node.get_name()} to change it.")
        except TsodError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(answer)
