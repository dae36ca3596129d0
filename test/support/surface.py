"""The public surface as plain data, so that a release's can be stored and compared."""

import argparse
import importlib
import inspect

from pbvs_ros.cli.main import _COMMANDS
from pbvs_ros.config.cell import declarations
from pbvs_ros.config.reference import INTERFACE

# As docs/architecture.md lists them. None stands for all that the module defines.
PUBLIC = {
    "client": ["Client", "Code", "Phase", "Progress", "Result"],
    "config.camera_file": ["load_camera"],
    "config.cell": ["load_cell"],
    "config.target_file": ["cell_target"],
    "control.law": None,
    "errors": None,
    "estimation": ["Estimate", "Estimator", "Setup", "View", "create_estimator"],
    "geometry.camera": ["Camera"],
    "geometry.se3": None,
    "motion.custom_constraint": ["ArmState", "CustomConstraint"],
    "vision.custom_target": ["CustomTarget"],
    "vision.features": ["Features"],
    "vision.trackers": ["create_tracker"],
}


def arguments(function):
    """The names in order, with a `=` after those that may be left out."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [item.name + "=" * (item.default is not item.empty) for item in parameters]


def python_names():
    names = {}
    for path, chosen in PUBLIC.items():
        module = importlib.import_module(f"pbvs_ros.{path}")
        own = [
            k for k, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__
        ]
        for name in chosen or [name for name in own if name[0] != "_"]:
            names[f"{path}.{name}"] = arguments(value := getattr(module, name))
            for member, item in vars(value).items() if inspect.isclass(value) else ():
                if member[0] != "_":
                    names[f"{path}.{name}.{member}"] = arguments(item)
    return names


def commands():
    flags = {}
    for name, module in _COMMANDS.items():
        module.add_arguments(parser := argparse.ArgumentParser(add_help=False))
        flags[name] = [
            " ".join([flag, *map(str, action.choices or ())])
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
        ]
    return flags


def parameters():
    return {
        name: [
            item.kind.__name__,
            max(item.low, -1e300),
            min(item.high, 1e300),
            list(item.choices),
            item.is_live,
        ]
        for name, item in declarations(["NAME"]).items()
    }


def surface():
    return {
        "python": python_names(),
        "commands": commands(),
        "parameters": parameters(),
        "topics": {name: kind for name, kind, _ in INTERFACE},
    }
