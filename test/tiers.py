"""Which marks a test gets without asking, and so which of `make quick`, `test` and `test-long` runs it."""

import ast
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

FOLDER = Path(__file__).parent
# A file that imports one of these at its top, or a test that uses one of these fixtures, needs a physics engine.
_PHYSICS_MODULES = {"robots", "days", "driven", "models", "bullet", "crazyflie", "laps", "mujoco"}
_PHYSICS_MODULES |= {
    f"tsod_lqr_ros.{name}"
    for name in ("plants.mujoco_plant", "plants.models.engine", "settings.starter.parameters", "study.physics")
}
_PHYSICS_FIXTURES = {"day_of", "arm_file"}
_CHEAP_SEEDS = ("lqr", "recordings")  # elsewhere, each seed after the first is long


def _patterns(name):
    lines = (FOLDER / f"{name}.txt").read_text().splitlines()
    return [line for line in lines if line and not line.startswith("#")]


_LISTED = {"long": _patterns("long"), "slow": _patterns("slow") + _patterns("long")}


@cache
def marks_of_file(path):
    imported = set()
    for statement in ast.parse(path.read_text()).body:
        if isinstance(statement, ast.ImportFrom):
            imported.add(statement.module)
        elif isinstance(statement, ast.Import):
            imported.update(alias.name for alias in statement.names)
    needs = {"ros": path.parent.name == "nodes", "physics": bool(imported & _PHYSICS_MODULES)}
    return {mark for mark, needed in needs.items() if needed}


def name_of(item):
    """As the lists write it."""
    return f"{item.path.relative_to(FOLDER)}::{item.name}"


def matches(name, pattern):
    """A pattern names all cases of a test, or one in brackets. Only `*` is special."""
    pattern = pattern.replace("[", "[[]")
    return fnmatchcase(name, pattern) or fnmatchcase(name.partition("[")[0], pattern)


def mark(items):
    first_seeds = {}
    for item in items:
        marks = set(marks_of_file(item.path))
        if "one_core" in item.fixturenames:
            marks.add("ros")
        if _PHYSICS_FIXTURES.intersection(item.fixturenames):
            marks.add("physics")
        if hasattr(item, "callspec") and item.path.parent.name not in _CHEAP_SEEDS:
            seed = item.callspec.params.get("seed")
            if seed != first_seeds.setdefault(item.function, seed):
                marks.add("long")
        name = name_of(item)
        marks.update(tier for tier, patterns in _LISTED.items() if any(matches(name, each) for each in patterns))
        for each in marks:
            item.add_marker(each)
