"""Skipping what needs more of ROS than the wheels have."""

import os
from pathlib import Path

import pytest


def needs_packages(*names):
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    indexes = [Path(prefix, "share/ament_index/resource_index/packages") for prefix in prefixes]
    missing = [name for name in names if not any((index / name).exists() for index in indexes)]
    return pytest.mark.skipif(bool(missing), reason=f"needs {', '.join(missing)} to be sourced")
