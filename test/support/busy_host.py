"""A pytest plugin for shared virtual machines, which can hold a process up for tenths of a second.

A test of real nodes means nothing then, and not every such pause can be measured. So one that fails
is run once more, and a third time if the host was seen to steal the CPU. A warning gives each
failure. It is used only with `PBVS_BUSY_HOST=1`, which `.ci/run` sets: `./run test` by itself runs
nothing again, and is the one to use when looking for a fault that comes and goes.
"""

import time
import warnings
from pathlib import Path

import pytest
from _pytest.runner import runtestprotocol

STOLEN = 0.01  # share of the time; a quiet host takes under a tenth of this
PAUSE = 25  # hundredths of a second; one theft of this length faults the generator
RERUNS, LONGEST_WAIT = 2, 40  # of one test; and seconds before each


def ticks():
    """Stolen, and in all."""
    counts = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    return counts[7], sum(counts)


def stolen_since(before):
    stolen, total = (end - start for end, start in zip(ticks(), before, strict=True))
    return stolen / max(total, 1)


def wait_for_quiet():
    """Only a busy core can be stolen, so it rests and probes by turns."""
    deadline = time.monotonic() + LONGEST_WAIT
    while time.monotonic() < deadline:
        time.sleep(3)
        before, end = ticks(), time.monotonic() + 2
        while time.monotonic() < end:
            pass
        if stolen_since(before) < STOLEN:
            return


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_protocol(item, nextitem):
    if not item.get_closest_marker("ros"):
        return None
    item.ihook.pytest_runtest_logstart(nodeid=item.nodeid, location=item.location)
    for left in range(RERUNS, -1, -1):
        before = ticks()
        reports = runtestprotocol(item, log=False, nextitem=nextitem)
        stolen = stolen_since(before)
        is_busy = stolen > STOLEN or ticks()[0] - before[0] > PAUSE
        failure = next((report for report in reports if report.failed), None)
        if not (failure and left and (is_busy or left == RERUNS)):
            break
        cause = failure.longreprtext[-600:]
        warnings.warn(
            f"{item.nodeid} failed while {stolen:.1%} of the CPU was stolen:\n{cause}", stacklevel=1
        )
        if is_busy:
            wait_for_quiet()
    for report in reports:
        item.ihook.pytest_runtest_logreport(report=report)
    item.ihook.pytest_runtest_logfinish(nodeid=item.nodeid, location=item.location)
    return True
