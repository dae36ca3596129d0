"""Compiling kernels that call kernels of other files."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from pbvs_ros.geometry.se3 import Array

F = TypeVar("F", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_SHARED = (
    "geometry/kernels.py",
    "vision/dots/blobs.py",
    "vision/following.py",
    "vision/patterns/homography.py",
    "estimation/noise.py",
    "estimation/kalman/kalman_kernels.py",
    "estimation/kalman/motion_model.py",
    "estimation/kalman/gating.py",
    "estimation/kalman/flip.py",
    "motion/qp.py",
    "motion/constraints/rows.py",
    "motion/collision/vectors.py",
    "motion/collision/frames.py",
    "motion/collision/gjk.py",
    "motion/collision/contacts.py",
)
_VERSION = zlib.crc32(b"".join((_PACKAGE / name).read_bytes() for name in _SHARED))


def kernel(function: Callable[..., Any]) -> Any:
    """`numba.njit`, cached on disk.

    Numba notices a change only to a kernel's own file, and would go on running an old copy of what
    it calls. So the cache is kept apart for each version of the files that kernels share.
    """
    own = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(Path(own or _PACKAGE / "__pycache__", f"kernels-{_VERSION:08x}"))
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    finally:
        numba.config.CACHE_DIR = own


def helper(function: F) -> F:
    """A function that only kernels call. With no wrapper for Python, it compiles much sooner."""
    return cast(F, register_jitable(error_model="numpy")(function))


def read_only(image: Array) -> Array:
    """The image as the one type that kernels take, so that each compiles once."""
    pixels = np.ascontiguousarray(image).view()
    pixels.setflags(write=False)
    return pixels
