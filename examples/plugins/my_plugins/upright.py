"""A constraint: the tool keeps pointing down, as it must while it carries an open cup."""

import math

from pbvs_ros.errors import InputError
from pbvs_ros.motion.custom_constraint import CustomConstraint


class Upright(CustomConstraint):
    """The tip's z axis stays within `max_tilt` radians of the base's −z."""

    def __init__(self, settings):
        self.max_tilt = settings.get("max_tilt", 0.2)
        if not 0.02 <= self.max_tilt <= 1.5:
            raise InputError("max_tilt must be from 0.02 to 1.5. Give it in radians.")

    def distances(self, arm):
        cosine = -arm.pose()[2, 2]
        spare = (cosine - math.cos(self.max_tilt)) / math.sin(self.max_tilt)  # radians, near zero
        return [0.3 * spare]  # as metres, at the end of a lever of 0.3 m
