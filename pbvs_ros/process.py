"""What each of our processes does before it imports anything heavy."""

import os


def use_one_thread() -> None:
    """Keep BLAS and OpenCV to one thread: their pools would only disturb the 1 kHz loop."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ.setdefault(name, "1")
