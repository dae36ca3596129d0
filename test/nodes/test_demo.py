import csv
import os
import signal
import subprocess

import pytest

from pbvs_ros.cli.main import main

pytestmark = pytest.mark.ros


@pytest.mark.parametrize("robot", ["pa10", "afma6", "catalyst5"])
def test_the_demo_converges_and_its_bag_replays(bench, tmp_path, robot):
    from support.bench import PBVS

    demo = bench.start(
        *PBVS, "demo", "--robot", robot, cwd=tmp_path, stdout=subprocess.PIPE, text=True
    )
    assert "converged" in demo.communicate()[0] and demo.returncode == 0
    bench.pause(0.1)
    assert not bench.states  # it kept to a domain of its own
    out = tmp_path / "pbvs_demo"
    assert (out / "report.html").read_text().count("<img") == 4
    assert (
        main(
            [
                "replay",
                str(out / "bag"),
                "--config",
                str(out / "bag/cell.yaml"),
                "--out",
                str(tmp_path),
            ]
        )
        == 0
    )
    table = list(csv.DictReader((tmp_path / "poses.csv").read_text().splitlines()))
    assert sum(row["status"] == "tracking" for row in table) > 0.9 * len(table)
    assert float(table[-5]["z"]) == pytest.approx(0.35, abs=5e-4)


@pytest.mark.parametrize(
    "flags",
    ["--scenario plug", "--scenario hybrid", "--scenario webcam", "--estimator epipolar_pf"],
)
def test_the_other_scenarios_converge(bench, tmp_path, flags):
    from support.bench import PBVS

    assert bench.start(*PBVS, "demo", *flags.split(), "--out", tmp_path).wait() == 0


@pytest.mark.parametrize("moment", ["Starting", "servoing"])
def test_ctrl_c_leaves_no_process_and_no_traceback(bench, tmp_path, moment):
    from support.bench import PBVS, children, is_running

    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    demo = bench.start(*PBVS, "demo", "--out", tmp_path, **pipes)
    assert any(moment in line for line in demo.stdout)
    nodes = children(bench.pid_of(demo))
    for pid in (bench.pid_of(demo), *nodes):  # as a terminal does
        os.kill(pid, signal.SIGINT)
    output = demo.communicate()[0] + (tmp_path / "nodes.log").read_text()
    assert demo.returncode == 130 and "Traceback" not in output
    assert len(nodes) == 5 and not any(map(is_running, nodes))
