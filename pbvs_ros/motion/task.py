"""What matters in a twist, for an arm that cannot make all of it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Task:
    """Both are in the tip's frame.

    The velocity of `point`, which moves with the tip, comes before the tip's turning. Each of
    `free` is a twist `[v, ω]` of the tip that does no harm to the goal.
    """

    point: tuple[float, ...] = (0.0, 0.0, 0.0)
    free: tuple[tuple[float, ...], ...] = ()
