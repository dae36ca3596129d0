"""A pytest plugin for virtual machines whose host takes the cores away for seconds on end.

A test of real nodes means nothing then. One that fails while that is measured is run once more, and
a warning says so. A failure on a quiet host stands.
"""

import warnings
from pathlib import Path

import pytest
from _pytest.runner import runtestprotocol

STOLEN = 0.01  # share of the time; a quiet host takes under a tenth of this


def ticks():
    """Stolen, and in all."""
    counts = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    return counts[7], sum(counts)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_protocol(item, nextitem):
    if not item.get_closest_marker("ros"):
        return None
    item.ihook.pytest_runtest_logstart(nodeid=item.nodeid, location=item.location)
    before = ticks()
    reports = runtestprotocol(item, log=False, nextitem=nextitem)
    stolen, total = (end - start for end, start in zip(ticks(), before, strict=True))
    if any(report.failed for report in reports) and stolen > STOLEN * total:
        warnings.warn(
            f"{item.nodeid} failed while {stolen / total:.0%} of the CPU was stolen", stacklevel=1
        )
        reports = runtestprotocol(item, log=False, nextitem=nextitem)
    for report in reports:
        item.ihook.pytest_runtest_logreport(report=report)
    item.ihook.pytest_runtest_logfinish(nodeid=item.nodeid, location=item.location)
    return True
