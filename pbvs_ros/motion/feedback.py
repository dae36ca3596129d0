"""What the generator tells the controller about the arm."""

from dataclasses import dataclass

from pbvs_ros.motion.lag import TYPICAL_LAG

NEAR_SINGULARITY = "the arm is near a singularity"


@dataclass(frozen=True)
class Feedback:
    lag: float = TYPICAL_LAG  # seconds by which the arm trails its commands
    hindrance: str = ""  # what slows it
