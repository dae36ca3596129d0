"""Compiling what the estimator needs for a target with features."""

from pbvs_ros.estimation.kalman import filter as kalman
from pbvs_ros.estimation.timing import delay_fit


def compile_kernels() -> None:
    """Those of the Kalman filters, and of the measurement of a camera's delay."""
    kalman.compile_kernels()
    delay_fit.compile_kernels()
