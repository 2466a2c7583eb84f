"""Reading YAML as users mean it: `1e-9` is a number, `on` is a name, and `010` is ten."""

import re
from pathlib import Path
from typing import Any, ClassVar

import yaml

from mhe_ros.errors import ConfigError
from mhe_ros.text import read_text

LARGEST_FILE = 4_000_000
DEEPEST_NESTING = 20

NUMBER = re.compile(r"[-+]?(?:(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\Z")
_SPECIAL = re.compile(r"(?:[-+]?\.(?:inf|Inf|INF)|\.(?:nan|NaN|NAN))\Z")
_MERGE = "tag:yaml.org,2002:merge"


class Located(dict[Any, Any]):
    """A mapping that knows the line of each key."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: dict[Any, int] = {}
        self.owners: dict[Any, str] = {}  # the paths of the mappings that keys were taken from


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]
    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        if self.depth > DEEPEST_NESTING:
            raise _error_at(self.get_mark(), f"nested more than {DEEPEST_NESTING} levels deep")
        try:
            return super().compose_node(parent, index)
        finally:
            self.depth -= 1


def _error_at(mark: Any, problem: str) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=mark)


def _construct_number(loader: _Loader, node: Any) -> int | float:
    text = str(loader.construct_scalar(node)).replace("_", "")
    if text.lstrip("+-").isdecimal() and len(text) < 20:
        return int(text)
    return float(text.replace(".", "") if _SPECIAL.match(text) else text)


def _construct_mapping(loader: _Loader, node: Any) -> Located:
    mapping = Located()
    for key_node, value_node in node.value:
        if not isinstance(key_node, yaml.ScalarNode):
            raise _error_at(key_node.start_mark, "a key must be a plain name")
        if key_node.tag == _MERGE:
            merged = loader.construct_object(value_node, deep=True)
            for defaults in merged if isinstance(merged, list) else [merged]:
                mapping.update({k: v for k, v in defaults.items() if k not in mapping})
            continue
        key = key_node.value
        if key in mapping.lines:
            problem = f"'{key}' is given twice, first in line {mapping.lines[key]}"
            raise _error_at(key_node.start_mark, problem)
        mapping[key] = loader.construct_object(value_node, deep=True)
        mapping.lines[key] = key_node.start_mark.line + 1
    return mapping


for _tag, _pattern, _first in (
    ("float", NUMBER, "-+.0123456789"),
    ("float", _SPECIAL, "-+."),
    ("bool", re.compile(r"(?:true|True|TRUE|false|False|FALSE)\Z"), "tTfF"),
    ("null", re.compile(r"(?:~|null|Null|NULL|)\Z"), ["~", "n", "N", ""]),
    ("merge", re.compile(r"<<\Z"), "<"),
):
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", _pattern, list(_first))
_Loader.add_constructor("tag:yaml.org,2002:float", _construct_number)
_Loader.add_constructor("tag:yaml.org,2002:map", _construct_mapping)


def read_yaml(path: Path) -> Any:
    try:
        if path.stat().st_size > LARGEST_FILE:
            raise ConfigError(
                f"{path}: a configuration may have {LARGEST_FILE // 10**6} MB at most"
            )
        return parse_yaml(read_text(path), str(path))
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}") from None


def parse_yaml(text: str, origin: str) -> Any:
    try:
        return yaml.load(text.rstrip("\x1a\x00"), _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        problem = str(error.problem)
        if "'\\t'" in problem:
            problem = "YAML allows no tab here; use spaces"
        elif (at := text.find("\xa0")) >= 0 and (first := text.count("\n", 0, at) + 1) <= line:
            problem += f"; line {first} has a no-break space, which is no space to YAML"
        raise ConfigError(f"{origin}, line {line}: {problem}") from None
    except (yaml.YAMLError, ValueError, TypeError, AttributeError, KeyError, IndexError) as error:
        raise ConfigError(f"{origin}: this is not valid YAML ({error})") from None
