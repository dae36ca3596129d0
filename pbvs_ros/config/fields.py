"""The fields that the files of printed patterns share."""

from collections.abc import Mapping
from typing import Any

from pbvs_ros.config.schema import Parameter, finite_number
from pbvs_ros.errors import InputError


def required(content: Mapping[str, Any], key: str, meaning: str) -> Any:
    if content.get(key) is None:
        raise InputError(f"{key} is missing. Give {meaning}.")
    return content[key]


def length(content: Mapping[str, Any], key: str, meaning: str) -> float:
    """A required length in metres."""
    value = finite_number(key, required(content, key, f"{meaning}, in metres"))
    if not 1e-4 <= value <= 2:
        raise InputError(f"{key} is {value:g}, but must be from 0.0001 to 2. Give it in metres.")
    return value


def counts(content: Mapping[str, Any], key: str, meaning: str, least: int) -> tuple[int, int]:
    """A required `[columns, rows]`."""
    value = required(content, key, f"{meaning} as [columns, rows]")
    columns, rows = Parameter((), "", int, low=least, high=50, length=2).check(key, value)
    return columns, rows


def flag(content: Mapping[str, Any], key: str) -> bool:
    return bool(Parameter(False, "", bool).check(key, content.get(key, False)))
