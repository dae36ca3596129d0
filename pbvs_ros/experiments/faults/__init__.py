"""The fault campaign, which judges the arm by the commands that reach its hardware."""

from pbvs_ros.experiments.faults.campaign import run

__all__ = ["run"]
