"""Expanding a xacro file to a URDF."""

from collections.abc import Sequence
from pathlib import Path

from pbvs_ros.config.files import read_text
from pbvs_ros.errors import InputError


def read_description(path: Path, arguments: Sequence[str] = ()) -> str:
    """The URDF in a file, expanded first if it is xacro. Each argument is `name:=value`."""
    text = read_text(path)
    if path.suffix != ".xacro" and "<xacro:" not in text:
        return text
    import xacro

    if not all(":=" in argument for argument in arguments):
        raise InputError("robot.xacro_arguments must each be name:=value.")
    try:
        mappings = dict(argument.split(":=", 1) for argument in arguments)
        return str(xacro.process_file(str(path), mappings=mappings).toxml())
    except Exception as error:  # xacro passes on whatever an expression in the file raises
        cause = " ".join(str(error).split())
        raise InputError(f"{path}: xacro failed ({cause}). Check robot.xacro_arguments.") from None
