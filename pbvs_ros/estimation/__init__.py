"""From features to the target's pose. These are the names that an estimator plugin needs."""

from pbvs_ros.estimation.interface import Estimate, Estimator, Setup, View
from pbvs_ros.estimation.registry import create_estimator, estimator_names

__all__ = ["Estimate", "Estimator", "Setup", "View", "create_estimator", "estimator_names"]
