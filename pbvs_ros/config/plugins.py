"""Finding what other packages add through entry points, and calling their code safely."""

import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pbvs_ros.errors import InputError, suggestion
from pbvs_ros.geometry.se3 import Array

T = TypeVar("T")

TARGET_KINDS = "pbvs_ros.target_kinds"
SERVO_LAWS = "pbvs_ros.servo_laws"
CONSTRAINTS = "pbvs_ros.constraints"
_LONGEST = 300  # characters of a plugin's own message that are passed on


class PluginError(InputError):
    """Another package's code has failed, or has returned what cannot be used."""


def plugin_names(group: str) -> list[str]:
    """Those that are installed, in lower case."""
    return sorted(_entry_points(group))


def load_plugin(group: str, name: str, what: str) -> Any:
    """The class of that name. `what` names it in a message, as in `the servo law "mine"`."""
    entries = _entry_points(group)
    if not entries:
        raise InputError(f"{what} is not known, since no package adds to {group}. Install one.")
    if name.lower() not in entries:
        raise InputError(f"{what} is not known. {suggestion(name, sorted(entries))}")
    return call_plugin(f"loading {what}", entries[name.lower()].load)


def call_plugin(what: str, function: Callable[..., T], *arguments: Any) -> T:
    """Whatever the call raises becomes a `PluginError` that says where it came from."""
    try:
        return function(*arguments)
    except InputError as error:
        raise PluginError(f"{what}: {_shortened(error)}") from None
    except (Exception, SystemExit) as error:
        frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
        home = getattr(function, "__module__", None)
        own = [frame for frame in frames if frame.f_globals.get("__name__") == home] or frames
        place = f"{Path(own[-1].f_code.co_filename).name}, line {own[-1].f_lineno}"
        kind = type(error).__name__
        raise PluginError(f"{what} raised {kind} ({place}): {_shortened(error)}") from None


def finite_numbers(what: str, value: Any) -> Array:
    """What a plugin has returned, as a new array of floats."""
    try:
        numbers = np.asarray(value)
    except Exception:  # a ragged list, or an object whose own conversion fails
        numbers = np.asarray(None)
    if numbers.dtype.kind not in "fiu":
        raise PluginError(f"{what} gave {type(value).__name__} where real numbers are needed")
    if not np.isfinite(numbers).all():
        raise PluginError(f"{what} gave a number that is not finite")
    return np.array(numbers, float, order="C")


def _entry_points(group: str) -> dict[str, Any]:
    from importlib.metadata import entry_points  # slow, and most cells have no plugin

    return {entry.name.lower(): entry for entry in entry_points(group=group)}


def _shortened(error: BaseException) -> str:
    return " ".join(str(error).split())[:_LONGEST]
