"""Expanding a xacro file to a URDF.

A xacro file is a program, which may never end. So it is expanded in a process of its own, with
limits on time and memory. There xacro reads files and finds packages in our way.
"""

import resource
import subprocess
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from pbvs_ros.config.files import find_package, parse_xml, read_text
from pbvs_ros.errors import InputError

_CPU_SECONDS, _MEMORY = 10, 1 << 30  # a vendor's file takes a fraction of a second
_WALL_SECONDS = 120


def read_description(path: Path, arguments: Sequence[str] = ()) -> str:
    """The URDF in a file, expanded first if it is xacro. Each argument is `name:=value`."""
    text = read_text(path)
    if path.suffix.lower() != ".xacro" and "<xacro:" not in text:
        return text
    if not all(":=" in argument and "\0" not in argument for argument in arguments):
        raise InputError("robot.xacro_arguments must each be name:=value.")
    command = [sys.executable, "-m", __name__, str(_CPU_SECONDS), str(path.absolute()), *arguments]
    try:
        child = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_WALL_SECONDS
        )
    except subprocess.TimeoutExpired:
        child = None
    if child is None or child.returncode < 0:
        raise InputError(f"{path}: xacro did not finish. Look for a macro that calls itself.")
    if child.returncode:
        cause = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(f"{path}: xacro failed: {cause}")
    return child.stdout.decode()


def _expand(path: Path, arguments: Sequence[str]) -> str:
    import xacro
    from xacro import substitution_args

    def find(package: str) -> str:
        return str(find_package(package, path.parent).absolute())

    substitution_args._eval_find = substitution_args._eval_dict["find"] = find
    xacro.parse = partial(_parse_checked, xacro.parse)
    pairs = (argument.split(":=", 1) for argument in arguments)
    mappings = {name.strip(): value.strip() for name, value in pairs}
    return str(xacro.process_file(str(path), mappings=mappings).toxml())


def _parse_checked(parse: Any, text: Any, filename: str = "") -> Any:
    if text is None:
        text = read_text(Path(filename)).strip()
        parse_xml(text, filename)
    return parse(text)


def _explain(error: BaseException) -> str:
    """One line. xacro wraps whatever an expression or our own functions raise."""
    cause: Any = error
    while cause and not isinstance(cause, InputError):
        cause = getattr(cause, "exc", None)
    words = " ".join(str(cause or error).split())[:400] or type(error).__name__
    return words if cause else f"{words.rstrip('.')}. Check the file and robot.xacro_arguments."


def _main(seconds: str, file: str, *arguments: str) -> None:
    for kind, most in ((resource.RLIMIT_CPU, int(seconds)), (resource.RLIMIT_AS, _MEMORY)):
        if not 0 <= resource.getrlimit(kind)[1] < most:
            resource.setrlimit(kind, (most, most))
    try:
        sys.stdout.buffer.write(_expand(Path(file), arguments).encode())
    except Exception as error:
        sys.exit(f"\n{_explain(error)}")


if __name__ == "__main__":
    _main(*sys.argv[1:])
