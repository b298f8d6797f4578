"""Actions that the launch files share. This is the only module that needs `launch`."""

import sys
from collections.abc import Callable
from typing import Any

from launch.actions import Shutdown
from launch_ros.actions import Node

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


def when_controller_is(stage: str, actions: list[Any], namespace: str | None = None) -> Any:
    """Starts `actions` once /diagnostics says that it is "active", or "in-control"."""
    arguments = ["-m", "tsod_lqr_ros.nodes.wait", stage]
    on_exit = then("Waiting for the controller", actions)
    return Node(executable=sys.executable, arguments=arguments, namespace=namespace, on_exit=on_exit)
