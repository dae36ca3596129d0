"""Declaring a parameter once, as a dataclass field, and checking values against it.

ROS's generate_parameter_library does the same, but needs a build and a node. These declarations
also serve replay and the target files, which work without ROS.
"""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from pbvs_ros.config.plugins import plugin_names
from pbvs_ros.errors import InputError, suggestion

T = TypeVar("T")


@dataclass(frozen=True)
class Parameter:
    """A parameter's type, default, range and meaning.

    An empty string or list means "not given". `length` fixes the size of a list; a list with no
    `length` may be given as one value. The names in the entry-point group `plugins` count among
    the `choices`.
    """

    default: Any
    description: str
    kind: type
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    plugins: str = ""
    length: int = 0
    is_path: bool = False
    is_live: bool = False

    @property
    def is_list(self) -> bool:
        return isinstance(self.default, tuple)

    def check(self, name: str, value: Any) -> Any:
        """`value` in this parameter's own type. Raises `InputError` if it does not fit."""
        if value is None:
            raise InputError(f"{name} has no value. Give one, or remove the line.")
        if not self.is_list:
            return self._check_one(name, value)
        values = list(value) if isinstance(value, (list, tuple)) else [value]
        if self.length and len(values) != self.length:
            raise InputError(f"{name} must be a list of {self.length} numbers, not {_show(value)}.")
        checked = tuple(self._check_one(name, item) for item in values)
        if name.endswith("quaternion_xyzw") and math.hypot(*checked) < 1e-3:
            raise InputError(f"{name} is zero, which is no rotation. Identity is [0, 0, 0, 1].")
        return checked

    def _check_one(self, name: str, value: Any) -> Any:
        if self.kind is bool:
            if not isinstance(value, bool):
                raise InputError(f"{name} must be true or false, not {_show(value)}.")
            return value
        if self.kind is str:
            if not isinstance(value, str):
                raise InputError(f"{name} must be text, not {_show(value)}. Put it in quotes.")
            return self._check_choice(name, value) if self.choices else value.strip()
        number = finite_number(name, value)
        if self.kind is int and number != int(number):
            raise InputError(f"{name} must be a whole number, not {value}.")
        if not self.low <= number <= self.high:
            raise InputError(f"{name} is {value}, but must be from {self.low:g} to {self.high:g}.")
        return self.kind(number)

    def _check_choice(self, name: str, value: str) -> str:
        if (choice := value.strip().lower()) not in self.choices:
            added = plugin_names(self.plugins) if self.plugins else []  # slow, and so sought last
            if choice not in added:
                hint = suggestion(value, [*self.choices, *added])
                raise InputError(f'{name} "{value}" is not supported. {hint}')
        return choice


def one_value(kind: type, **rules: Any) -> Parameter:
    """The rules for a field of a file, which needs no default and no description."""
    return Parameter(None, "", kind, **rules)


def list_of(kind: type, **rules: Any) -> Parameter:
    """Like `one_value`, for a field that is a list. `low` and `high` apply to each item."""
    return Parameter((), "", kind, **rules)


def finite_number(name: str, value: Any) -> float:
    """`value` as a float. Raises `InputError` for anything but a finite number."""
    if isinstance(value, bool) or not isinstance(value, (int, float)) or not abs(value) < 1e300:
        raise InputError(
            f"{name} must be a finite number such as 0.25, without quotes, not {_show(value)}."
        )
    return float(value)


def check_keys(content: Mapping[Any, Any], keys: Sequence[str], what: str) -> None:
    """Raise `InputError`, with a suggestion, for a key that `what` does not have."""
    for key in content:
        if key not in keys:
            raise InputError(f"{key} is not a field of {what}. {suggestion(str(key), keys)}")


def parameter(default: Any, description: str, kind: type | None = None, **rules: Any) -> Any:
    """A dataclass field that is a parameter. Only an empty list needs its `kind` stated."""
    kind = kind or type(default[0] if isinstance(default, tuple) else default)
    declared = Parameter(default, description, kind, **rules)
    return dataclasses.field(default=default, metadata={"parameter": declared})


def section(cls: type[T]) -> T:
    """A dataclass field that groups the parameters of `cls` under its name."""
    return dataclasses.field(default_factory=cls, metadata={"section": cls})


def declarations(cls: Any, prefix: str = "") -> Iterator[tuple[str, Parameter]]:
    """Every parameter of a settings class, by its dotted name."""
    for field in dataclasses.fields(cls):
        if "parameter" in field.metadata:
            yield prefix + field.name, field.metadata["parameter"]
        elif "section" in field.metadata:
            yield from declarations(field.metadata["section"], f"{prefix}{field.name}.")


def build(cls: Any, values: Mapping[str, Any], prefix: str = "", **extra: Any) -> Any:
    """An instance of a settings class from checked values with dotted names."""
    for field in dataclasses.fields(cls):
        name = prefix + field.name
        if "section" in field.metadata:
            extra[field.name] = build(field.metadata["section"], values, f"{name}.")
        elif "parameter" in field.metadata and name in values:
            extra[field.name] = values[name]
    return cls(**extra)


def _show(value: Any) -> str:
    if isinstance(value, (list, tuple)):
        return f"a list of {len(value)}"
    return "a mapping" if isinstance(value, dict) else repr(value)[:60]
