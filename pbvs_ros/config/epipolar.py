"""The parameters of `epipolar_pf`."""

from dataclasses import dataclass

from pbvs_ros.config.schema import parameter


@dataclass(frozen=True)
class EpipolarSettings:
    particles: int = parameter(1000, "Particles of epipolar_pf.", low=50, high=100_000)
    lag: float = parameter(
        0.08, "Rough time by which the arm's motion trails its command (s).", low=0, high=2
    )
