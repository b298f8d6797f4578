"""Prints docs/parameters.md."""

from tsod_lqr_ros.settings.declaration import declared, reference_table
from tsod_lqr_ros.settings.parameters import ControllerParameters, SharedParameters, SimulatorParameters

_INTRODUCTION = """# Parameters

Generated from `tsod_lqr_ros/settings/parameters.py` by `make docs`.

One file, with its parameters under `/**` and `ros__parameters`, serves every node and the command line.
Whole numbers serve as doubles, `[1, 1.1]` is accepted, a matrix may be nested, and `.inf` lifts a limit.
Relative paths start from the working directory. A name close to a known one is refused as a misspelling;
any other unknown name earns a warning. The standard `use_sim_time` is obeyed."""


def reference_page() -> str:
    parts, shared = [_INTRODUCTION], declared(SharedParameters)
    for kind in (SharedParameters, ControllerParameters, SimulatorParameters):
        own = [entry for name, entry in declared(kind).items() if kind is SharedParameters or name not in shared]
        parts += [f"## {kind.__doc__}", reference_table(own)]
    return "\n\n".join(parts)


if __name__ == "__main__":
    print(reference_page())
