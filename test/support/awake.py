"""Keeping a small virtual machine's cores from going to sleep while real nodes run.

Its host gives a sleeping core away, and may take 10 ms to give it back. Nodes that sleep a thousand
times a second then lose a third of their time. So each core spins at the idle priority, which any
other process displaces at once; the kernel's `idle=poll` does the same.
"""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

_SPIN = """import os, sys
os.sched_setaffinity(0, [int(sys.argv[1])])
os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
while os.getppid() == int(sys.argv[2]):
    os.sched_yield()
"""
_QUOTAS = "/sys/fs/cgroup/cpu.max", "/sys/fs/cgroup/cpu/cpu.cfs_quota_us"


def _helps():
    """Not under a quota of CPU time, which the spinning would use up."""
    quotas = [Path(name).read_text().split()[0] for name in _QUOTAS if os.path.exists(name)]
    is_virtual = " hypervisor" in Path("/proc/cpuinfo").read_text()
    return is_virtual and os.cpu_count() <= 4 and set(quotas) <= {"max", "-1"}


@contextmanager
def cores_awake():
    spinners = [
        subprocess.Popen([sys.executable, "-S", "-c", _SPIN, str(core), str(os.getpid())])
        for core in (os.sched_getaffinity(0) if _helps() else ())
    ]
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()
