"""What each of our processes does before it imports anything heavy."""

import ctypes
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
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h


def configure_libraries() -> None:
    """Set what libraries read as they load, unless the user has."""
    # colcon's scripts set this. pkg_resources, which Ubuntu 22.04's Numba loads, would then demand
    # pip's names for what apt has installed.
    vars(sys.modules["__main__"]).pop("__requires__", None)
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)


def keep_freed_memory() -> None:
    """Have glibc reuse the buffer of the last image for the next.

    It would hand each large buffer back to the kernel, and every copy of a 720p colour image would
    then pay for 700 page faults.
    """
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 64 << 20)
