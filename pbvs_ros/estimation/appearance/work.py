"""Long jobs that are done a slice at a time, so that no frame waits for all of one.

A job yields the nominal milliseconds of each piece that it has done. No clock is read, so a
recording gives the same poses on every machine.
"""

from collections.abc import Generator
from typing import TypeVar

T = TypeVar("T")
Work = Generator[float, None, T]


def advance(work: Work[T], milliseconds: float) -> T | None:
    """Work for about so long. Returns the result, if that has finished the job."""
    try:
        while milliseconds > 0:
            milliseconds -= next(work)
    except StopIteration as end:
        return end.value  # type: ignore[no-any-return]
    return None


def finish(work: Work[T]) -> T:
    """Do the rest of the job at once."""
    result = advance(work, float("inf"))
    assert result is not None
    return result
