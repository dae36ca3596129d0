"""What each of our processes does before it imports anything heavy."""

import os
import sys

_ENVIRONMENT = {
    # On small arrays, thread pools would only disturb the 1 kHz loop.
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "OPENCV_FOR_THREADS_NUM": "1",
    "OPENCV_IO_MAX_IMAGE_PIXELS": str(64 << 20),
    # A damaged file gets our message, not its decoder's.
    "OPENCV_LOG_LEVEL": "SILENT",
    "OPENCV_FFMPEG_LOGLEVEL": "-8",
}


def configure_libraries() -> None:
    """Set what libraries read as they load, unless the user has."""
    # colcon's scripts set this. pkg_resources, which Ubuntu 22.04's Numba loads, would then demand
    # pip's names for what apt has installed.
    vars(sys.modules["__main__"]).pop("__requires__", None)
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
