"""Starts a module of this very copy of the package in a new process.

`python -m` looks in the working folder first, and finds any clone there, built or not. `-P` stops that only from Python
3.11 on. So the child runs this file by its path, and loads the package that lies around it.
"""

import sys


def python_command(module: str) -> list[str]:
    """In place of `python -m module`."""
    return [sys.executable, __file__, module]


def _run(module: str) -> None:
    if not getattr(sys.flags, "safe_path", False):
        del sys.path[0]  # the package's own folder, whose modules would hide others of the same name
    import runpy
    from importlib.util import module_from_spec, spec_from_file_location
    from pathlib import Path

    spec = spec_from_file_location("tsod_lqr_ros", Path(__file__).with_name("__init__.py"))
    assert spec is not None
    assert spec.loader is not None
    sys.modules[spec.name] = module_from_spec(spec)
    spec.loader.exec_module(sys.modules[spec.name])
    runpy.run_module(module, run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    _run(sys.argv.pop(1))
