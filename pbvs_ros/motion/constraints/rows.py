"""The table in which constraints reach the quadratic program.

A constraint is a set of distances `h(q)`, each of which is a row: first `∂h/∂q`, with one entry a
joint, and then the three columns named here.
"""

import numpy as np

from pbvs_ros.geometry.se3 import Array

CLOSING = -3  # the most speed at which `h` may fall. Below zero it should rise, if the arm moves
ROOM = -2  # how far `h` may fall during a stop. The arm goes slowly enough for that
URGE = -1  # how keenly spare freedom raises `h`; about 1 when it is nearly used up

LEVER = 0.3  # metres that one radian counts as


def empty_rows(count: int, joints: int) -> Array:
    """Rows that bind nothing yet."""
    rows = np.zeros((count, joints + 3))
    rows[:, CLOSING] = rows[:, ROOM] = np.inf
    return rows
