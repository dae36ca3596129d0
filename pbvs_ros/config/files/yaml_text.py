"""YAML: read as people type it, within limits, and written so that ROS reads it as we do."""

import re
from pathlib import Path
from typing import Any

import yaml

from pbvs_ros.config.files.reading import MAX_DOCUMENT, read_text
from pbvs_ros.errors import InputError

_MAX_NESTING, _MAX_ALIASES, _MAX_VALUES = 32, 200, 50_000
_INT, _FLOAT, _STR = (f"tag:yaml.org,2002:{kind}" for kind in ("int", "float", "str"))
_PADDED = re.compile(r"^[-+]?0[0-9]+$")
# Without quotes, ROS's parser takes these for booleans or numbers, though PyYAML does not.
_NEEDS_QUOTES = re.compile(r"[yn]|nan|inf|infinity|[-+.]*[0-9].*", re.IGNORECASE)


class _Loader(yaml.SafeLoader):
    """Reads numbers as YAML 1.2 and ROS do: `1e-3` is one, `010` is ten, and `1:30` is text.

    It refuses a repeated key, of which PyYAML would keep the last without a word.
    """

    _depth = _aliases = _values = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        """Counts values as they come. An alias counts as all that it stands for."""
        before, is_alias = self._values, self.check_event(yaml.AliasEvent)
        self._depth, self._aliases = self._depth + 1, self._aliases + is_alias
        if self._depth > _MAX_NESTING or self._aliases > _MAX_ALIASES:
            self._refuse(
                f"there are over {_MAX_NESTING} levels of nesting or {_MAX_ALIASES} aliases"
            )
        node: Any = super().compose_node(parent, index)
        self._depth -= 1
        if is_alias:  # one with no size yet is inside itself, and so endless
            self._values += getattr(node, "size", _MAX_VALUES)
        else:
            self._values += 1
            node.size = self._values - before
        if self._values > _MAX_VALUES:
            self._refuse(f"with any aliases written out, there are over {_MAX_VALUES} values")
        return node

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        tag = super().resolve(kind, value, implicit)
        return _STR if tag in (_INT, _FLOAT) and ":" in value else tag

    def construct_integer(self, node: Any) -> int:
        if len(node.value) > 100:
            raise yaml.MarkedYAMLError(problem="a number is too long", problem_mark=node.start_mark)
        return int(node.value) if _PADDED.match(node.value) else self.construct_yaml_int(node)

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f'"{key.value[:60]}" is given twice'
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)

    def _refuse(self, problem: str) -> None:
        raise yaml.MarkedYAMLError(problem=problem, problem_mark=self.get_mark())


_Loader.add_implicit_resolver(
    _FLOAT,
    re.compile(r"^[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)[eE][-+]?\d+|\.\d+)$"),
    list("-+.0123456789"),
)
_Loader.add_implicit_resolver(_INT, _PADDED, list("-+0"))
_Loader.add_constructor(_INT, _Loader.construct_integer)


class _Dumper(yaml.SafeDumper):
    """Writes no aliases, which ROS's parser refuses, and a list of plain values on one line."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.Node:
        return self.represent_scalar(_STR, text, "'" if _NEEDS_QUOTES.fullmatch(text) else None)

    def represent_items(self, items: list[Any]) -> yaml.Node:
        is_flat = not any(isinstance(item, list | dict) for item in items)
        return self.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=is_flat)


_Dumper.add_representer(str, _Dumper.represent_text)
_Dumper.add_representer(list, _Dumper.represent_items)


def dump_yaml(content: dict[Any, Any]) -> str:
    """The text of a file that holds this mapping, in its order."""
    return yaml.dump(content, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=1000)


def read_yaml(path: Path, limit: int = MAX_DOCUMENT) -> dict[Any, Any]:
    """The mapping that a YAML file holds."""
    return parse_yaml(read_text(path, limit), path)


def parse_yaml(text: str, path: Path) -> dict[Any, Any]:
    """The mapping in `text`, which came from `path`."""
    if len(text) > MAX_DOCUMENT:
        raise InputError(f"{path}: is over 1 MB of YAML. Check that it is the right file.")
    try:
        # Web pages give spaces that do not break. A `---` at the end opens an empty document.
        documents = yaml.load_all(text.replace("\xa0", " "), _Loader)
        contents = [content for content in documents if content is not None]
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        remedy = "Indent with spaces" if "'\\t'" in str(error.problem) else "Correct the YAML there"
        raise InputError(f"{path}: {line}{str(error.problem)[:200]}. {remedy}.") from None
    except Exception as error:  # what a tag such as `!!bool` makes of a wrong value
        cause = " ".join(str(error).split()[:20])[:200]
        raise InputError(f"{path}: is not valid YAML ({cause}).") from None
    if len(contents) > 1:
        raise InputError(f"{path}: holds {len(contents)} documents, with --- between. Keep one.")
    if not (contents and isinstance(contents[0], dict)):
        raise InputError(f"{path}: is empty or has no `key: value` lines. Check the path.")
    return contents[0]
