"""Actions that the launch files share. This is the only module that needs `launch`."""

import os
import shlex
from collections.abc import Callable
from typing import Any

from launch.actions import (
    GroupAction,
    OpaqueFunction,
    SetEnvironmentVariable,
    SetLaunchConfiguration,
    Shutdown,
    TimerAction,
)
from launch_ros.actions import Node

from tsod_lqr_ros.child import python_command
from tsod_lqr_ros.nodes.shared.transport import udp_environment

_HANDING_OVER = 1.5  # seconds
Handler = Callable[[Any, Any], list[Any]]


def then(what: str, actions: list[Any]) -> Handler:
    """An `on_exit` that goes on with `actions` if the process succeeded, and otherwise fails the launch."""

    def on_exit(event: Any, context: Any) -> list[Any]:
        if context.is_shutdown:
            return []
        if code := event.returncode:
            # Only an exception gives launch the exit status 1. It still stops the others in good order.
            raise RuntimeError(
                f"{what} " + (f"was killed by signal {-code}" if code < 0 else f"failed with status {code}")
            )
        return actions

    return on_exit


def required(what: str) -> Handler:
    """An `on_exit` that ends the launch."""
    return then(what, [Shutdown(reason=f"{what} has ended")])


def after_the_watchdog(on_exit: Handler) -> Handler:
    """For a launch that also runs the robot's driver, which must live until the safe command is in."""

    def later(event: Any, context: Any) -> list[Any]:
        ending = OpaqueFunction(function=lambda context: on_exit(event, context))
        return [] if context.is_shutdown else [TimerAction(period=_HANDING_OVER, actions=[ending])]

    return later


def tethered(actions: list[Any]) -> Any:
    """The processes of these actions use no shared memory, and end with the launch however that ends."""
    prefix = shlex.join([*python_command("tsod_lqr_ros.nodes.tether"), str(os.getpid())])
    variables = [SetEnvironmentVariable(*entry) for entry in udp_environment().items()]
    return GroupAction([SetLaunchConfiguration("launch-prefix", prefix), *variables, *actions])


def when_controller_is(stage: str, actions: list[Any], namespace: str | None = None) -> Any:
    """Starts `actions` once /diagnostics says that it is "active", or "in-control"."""
    python, *arguments = python_command("tsod_lqr_ros.nodes.wait")
    on_exit = then("Waiting for the controller", actions)
    return Node(executable=python, arguments=[*arguments, stage], namespace=namespace, on_exit=on_exit)
