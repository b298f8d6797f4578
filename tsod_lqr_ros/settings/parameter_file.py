"""Parameter files as people type them, for the nodes and the command line alike. Needs no ROS.

ROS's own parser refuses `[1, 1.1]`, nested lists, anchors and UTF-16, so it is given a clean copy.
"""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.files import existing
from tsod_lqr_ros.settings.declaration import TRUTH
from tsod_lqr_ros.text import read_text

MAX_BYTES = 1 << 20
HERE = "$(dirname)"  # at the start of a path: the folder of the file
_MOST_NODES = 100_000
_MARKER = "ros__parameters"
_FLOAT = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|\.?inf)", re.IGNORECASE)

_JOINT_NAMES = ("actuated", "locked")  # these hold no paths
# PyYAML leaves text such as 1e3, inf or y bare, which ROS reads as a number or a truth value.
_LOOKS_LIKE_NO_TEXT = re.compile(r"[-+.\d].*|inf|infinity|nan(\(.*)?|y|n|yes|no|on|off|true|false|null", re.IGNORECASE)

Sections = dict[str, dict[str, Any]]  # node name or pattern → its parameters


class _Reader:
    def __init__(self, path: Path) -> None:
        self._path, self._seen = path, 0

    def _fail(self, node: yaml.Node, cause: str) -> TsodError:
        return TsodError(f"{self._path}, line {node.start_mark.line + 1}: {cause}")

    def _count(self, node: yaml.Node) -> None:
        self._seen += 1  # aliases can multiply a small file
        if self._seen > _MOST_NODES:
            raise self._fail(node, f"there are more than {_MOST_NODES} values.")

    def _entries(self, node: yaml.Node) -> Iterator[tuple[str, yaml.Node]]:
        if not isinstance(node, yaml.MappingNode):
            raise self._fail(node, f"parameters must stand under '/**:' and then '{_MARKER}:', indented.")
        names = set()
        for key, value in node.value:
            self._count(key)
            if (name := str(key.value).strip()) in names:
                raise self._fail(key, f"'{name}' is given twice.")
            names.add(name)
            yield name, value

    def sections(self, node: yaml.Node, prefix: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
        for name, value in self._entries(node):
            if name == _MARKER and prefix:
                yield prefix, dict(self._parameters(value))
            else:
                yield from self.sections(value, f"{prefix}/{name.strip('/')}")

    def _parameters(self, node: yaml.Node, prefix: str = "") -> Iterator[tuple[str, Any]]:
        for name, value in self._entries(node):
            if isinstance(value, yaml.MappingNode):
                yield from self._parameters(value, f"{prefix}{name}.")
            elif isinstance(value, yaml.ScalarNode):
                if value.style or value.value != "null":  # how `ros2 param dump` writes one that is not set
                    yield prefix + name, self._scalar(name, value)
            elif items := list(self._flat(name, value)):
                kinds = set(map(type, items))
                common = float if kinds == {int, float} else str
                yield prefix + name, items if len(kinds) == 1 else [common(item) for item in items]

    def _flat(self, name: str, node: yaml.Node) -> Iterator[Any]:
        self._count(node)
        if isinstance(node, yaml.MappingNode):
            raise self._fail(node, f"'{name}' must be a list of plain values. Put quotes around text with a colon.")
        if isinstance(node, yaml.ScalarNode):
            yield self._scalar(name, node)
        else:
            for item in node.value:
                yield from self._flat(name, item)

    def _scalar(self, name: str, node: yaml.ScalarNode) -> Any:
        text = node.value
        if text.startswith(HERE) and name not in _JOINT_NAMES:
            return str(self._path.absolute().parent) + text.removeprefix(HERE)
        if node.style:
            return text
        if text.lower() in ("", "~", "null"):
            raise self._fail(node, f"'{name}' has no value.")
        if re.fullmatch(r"[-+]?\d{1,18}", text):
            return int(text)
        if _FLOAT.fullmatch(text):
            return float(text.lower().replace(".inf", "inf"))
        return TRUTH.get(text.lower(), text)


def read_sections(name: str | Path) -> Sections:
    path = existing(name)
    try:
        root = yaml.compose(read_text(path, MAX_BYTES), Loader=yaml.SafeLoader)
        sections = {} if root is None else dict(_Reader(path).sections(root))
    except (yaml.YAMLError, RecursionError, OSError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        cause = str(getattr(error, "problem", error))
        hint = " Indent with spaces, not tabs." if "\\t" in cause else ""
        raise TsodError(f"{path}{where} cannot be read as YAML: {cause}.{hint}") from None
    if not sections:
        raise TsodError(f"{path} holds no '{_MARKER}'.")
    return sections


def read_parameters(names: list[str] | list[Path], node: str) -> dict[str, Any]:
    """What the files give the node of that name. Later files win."""
    values: dict[str, Any] = {}
    for name in names:
        sections = read_sections(name)
        wanted = [key for last in ("**", "*", node) for key in sections if key.rpartition("/")[2] == last]
        if not wanted and len(sections) > 1:
            raise TsodError(f"{name} has no section '/**' or '{node}'. It has {', '.join(sections)}.")
        for key in wanted or sections:
            values.update(sections[key])
    return values


def lent_to(node: str, sections: Sections) -> Sections:
    """With the controller's parameters also under the name of `node`, below any of that node's own."""
    lent = dict(sections)
    for key, values in sections.items():
        namespace, _, name = key.rpartition("/")
        if name == "tsod_controller":
            own = f"{namespace}/{node}"
            lent[own] = values | sections.get(own, {})
    return lent


def as_ros_yaml(sections: Sections) -> str:
    """In JSON's syntax, which is YAML too and leaves no doubt about what is text."""
    return json.dumps({name: {_MARKER: values} for name, values in sections.items() if values}, ensure_ascii=False)


class _Dumper(yaml.SafeDumper):
    def represent_text(self, text: str) -> yaml.ScalarNode:
        return self.represent_scalar(
            "tag:yaml.org,2002:str", text, "'" if _LOOKS_LIKE_NO_TEXT.fullmatch(text) else None
        )


_Dumper.add_representer(str, _Dumper.represent_text)


def as_yaml(content: Any, **layout: Any) -> str:
    """In which text stays text for every reader."""
    return str(yaml.dump(content, Dumper=_Dumper, sort_keys=False, **layout))


def as_lines(values: Mapping[str, Any], notes: Mapping[str, str] | None = None) -> list[str]:
    """Indented as they stand in a file, each below its note."""
    lines = []
    for name, value in values.items():
        if notes and name in notes:
            lines += ["", f"    # {notes[name]}"]
        entry = as_yaml({name: value}, default_flow_style=True, width=110, allow_unicode=True)
        lines.append("    " + entry.strip()[1:-1].replace("\n", "\n      "))
    return lines


def as_file(values: Mapping[str, Any], notes: Mapping[str, str]) -> str:
    return "\n".join(["/**:", f"  {_MARKER}:", *as_lines(values, notes)]) + "\n"
