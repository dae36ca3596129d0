"""Reading and writing the user's files."""

import codecs
import itertools
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO
from xml.etree import ElementTree

import yaml

from pbvs_ros.errors import InputError, JobError

_MAX_BYTES = 16 << 20
MAX_DOCUMENT = 1 << 20  # bytes of a file that is typed or saved by hand
MAX_NESTING, MAX_ALIASES, _MAX_NODES = 32, 200, 50_000
# An unclosed comment ends with its line, so that no text is searched twice.
_COMMENT = re.compile(r"(^|\s)#.*|<!--.*?(-->|$)", re.MULTILINE)
_DECLARED = re.compile(rb"""<\?xml[^>]{0,80}encoding=["']([\w-]{1,20})["']""")
_PADDED = re.compile(r"^[-+]?0[0-9]+$")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class _Loader(yaml.SafeLoader):
    """Reads `1e-3` as a number, and `010` as ten. Refuses repeated keys, and absurd sizes."""

    _depth = _aliases = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self._depth += 1
        is_alias = self.check_event(yaml.AliasEvent)
        self._aliases += is_alias
        if self._depth > MAX_NESTING or self._aliases > MAX_ALIASES:
            problem = f"there are over {MAX_NESTING} levels of nesting or {MAX_ALIASES} aliases"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=self.get_mark())
        node = super().compose_node(parent, index)
        self._depth -= 1
        if node is not None and not is_alias:  # its size with aliases written out
            items = [] if isinstance(node, yaml.ScalarNode) else node.value
            children = [c for item in items for c in (item if isinstance(item, tuple) else [item])]
            weight = 1 + sum(getattr(child, "weight", _MAX_NODES) for child in children)
            node.weight = weight  # type: ignore[attr-defined]
            if weight > _MAX_NODES:
                problem = f"with its aliases written out, this holds over {_MAX_NODES} values"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)
        return node

    def construct_integer(self, node: Any) -> int:
        return int(node.value) if _PADDED.match(node.value) else self.construct_yaml_int(node)

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f'"{key.value}" is given twice'
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"^[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)[eE][-+]?\d+|\.\d+)$"),
    list("-+.0123456789"),
)
_Loader.add_implicit_resolver("tag:yaml.org,2002:int", _PADDED, list("-+0"))
_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_integer)


def read_bytes(path: Path, limit: int = _MAX_BYTES) -> bytes:
    """The content of a file, if it is no longer than `limit`. A pipe with no writer is empty."""
    try:
        with open(
            path, "rb", opener=lambda name, mode: os.open(name, mode | os.O_NONBLOCK)
        ) as file:
            os.set_blocking(file.fileno(), True)
            size = os.fstat(file.fileno()).st_size
            data = b"" if size > limit else file.read((size or limit) + 1)
    except (OSError, ValueError) as error:  # the latter for a path with a NUL
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({cause}). Check the path.") from None
    if max(size, len(data)) > limit:
        most = f"{limit >> 20} MB" if limit >> 20 else f"{limit >> 10} kB"
        raise InputError(f"{path}: is over {most}. Check that it is the right file.")
    return data


def read_text(path: Path, limit: int = _MAX_BYTES) -> str:
    """The text of a file: UTF-8, unless its byte-order mark or XML header says otherwise."""
    text = _decode(read_bytes(path, limit))
    # Another code page does no harm in a comment. Anywhere else it would be a guess.
    if "\0" in text or ("\ufffd" in text and "\ufffd" in _COMMENT.sub("", text)):
        raise InputError(f"{path}: is not UTF-8 text. Check the path, or save it as UTF-8.")
    return text


def _decode(data: bytes) -> str:
    if (declared := _DECLARED.match(data)) and not declared[1].lower().startswith(b"utf"):
        with suppress(LookupError, UnicodeError):
            return data.decode(declared[1].decode(), errors="replace")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    return data.decode(encoding, errors="replace")


def read_yaml(path: Path) -> dict[Any, Any]:
    """The mapping that a YAML file holds."""
    return parse_yaml(read_text(path, MAX_DOCUMENT), path)


def parse_yaml(text: str, path: Path) -> dict[Any, Any]:
    """The mapping in `text`, which came from `path`."""
    if len(text) > MAX_DOCUMENT:
        raise InputError(f"{path}: is over 1 MB of YAML. Check that it is the right file.")
    try:
        content = yaml.load(text.replace("\xa0", " "), _Loader)  # as pasted from a web page
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        remedy = "Indent with spaces" if "'\\t'" in str(error.problem) else "Correct the YAML there"
        raise InputError(f"{path}: {line}{error.problem}. {remedy}.") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid YAML ({str(error).splitlines()[0]}).") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: is empty or has no `key: value` lines. Check the path.")
    return content


def parse_xml(text: str, source: str) -> ElementTree.Element:
    """The root element in `text`, which came from `source`."""
    if len(text) > _MAX_BYTES:
        raise InputError(f"{source}: is over {_MAX_BYTES >> 20} MB of XML. Check what it is.")
    if "<!ENTITY" in text:  # a few of them can stand for gigabytes
        raise InputError(f"{source}: declares XML entities. Write them out.")
    try:
        return ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise InputError(f"{source}: is not valid XML ({error}). Correct it there.") from None


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """A file that takes the place of `path` in one step, so that a failure leaves the old one."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        try:
            with draft.open("w", encoding="utf-8", errors="replace") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise JobError(f"{path}: cannot be written ({error.strerror}).") from None


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text)


def write_bytes(path: Path, data: bytes) -> None:
    with replacing(path) as file:
        file.buffer.write(data)


def check_replaceable(path: Path, signature: bytes, what: str) -> None:
    """Refuse an `--out` that exists, unless it holds the `signature` of the command's own files."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES)
    except (FileNotFoundError, NotADirectoryError):
        return
    except OSError as error:
        raise InputError(
            f"{path}: cannot be replaced ({error.strerror}). Choose another --out."
        ) from None
    if data and signature not in data:
        raise InputError(f"{path}: holds something other than {what}. Choose another --out.")


def natural_order(path: Path) -> list[str | int]:
    """A sort key by which 2 comes before 10."""
    parts = re.split(r"([0-9]+)", path.name.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def unused(path: Path) -> Path:
    """`path`, or if that exists the first of `path_2`, `path_3`... that does not."""
    numbered = (path.with_name(f"{path.name}_{number}") for number in itertools.count(2))
    return next(
        candidate for candidate in itertools.chain([path], numbered) if not candidate.exists()
    )


def make_folder(path: Path) -> None:
    """Create the folder that the user named for a command's output."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be made a folder ({error.strerror}). Choose another --out."
        ) from None


def shipped(name: str) -> Path:
    """A file of the package's `config/` folder, in a checkout or an installation."""
    package = Path(__file__).parents[1]
    if (package.parent / "package.xml").exists() and (package.parent / "config").is_dir():
        return package.parent / "config" / name
    for prefix in package.parents:
        if (folder := prefix / "share/pbvs_ros/config").is_dir():
            return folder / name
    raise JobError("share/pbvs_ros/config is missing from this installation. Reinstall pbvs_ros.")
