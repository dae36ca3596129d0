import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from support.awake import cores_awake

from pbvs_ros.process import configure_libraries

configure_libraries()
if os.environ.get("PBVS_BUSY_HOST"):
    from support.busy_host import pytest_runtest_protocol  # noqa: F401
settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    slow = Path(__file__).with_name("slow.txt").read_text().splitlines()
    for item in items:
        if f"{item.path.name}::{item.name}" in slow:
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def domain():
    """A ROS domain of this test's own, on loopback, for it and its children."""
    from pbvs_ros.nodes.bringup.isolation import private_domain
    from pbvs_ros.nodes.bringup.standalone import ensure_ros

    ensure_ros()
    with cores_awake(), private_domain() as number:
        yield number


@pytest.fixture
def bench(domain, tmp_path):
    from support.bench import Bench

    with Bench(tmp_path) as bench:
        yield bench
