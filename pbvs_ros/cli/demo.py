"""Run a simulated arm and camera with the real nodes, and write a report and a bag."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from pbvs_ros.cli.options import add_estimator, add_live_view, live_view, overrides, print_facts
from pbvs_ros.errors import JobError
from pbvs_ros.viewer import Rights

if TYPE_CHECKING:
    from pbvs_ros.config.settings import Cell


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--robot", default="pa10", metavar="R", help="the arm: pa10 (default), afma6 or catalyst5"
    )
    parser.add_argument(
        "--scenario",
        metavar="S",
        help="in place of --robot: pick (from a belt), webcam (a cell with flaws), "
        "obstacle (a lamp in the way), hybrid (three cameras) or plug",
    )
    add_estimator(parser)
    add_live_view(parser)
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("pbvs_demo"),
        metavar="DIR",
        help="folder for the report and the bag (default: %(default)s)",
    )


def run(options: Namespace) -> int:
    from pbvs_ros.config.cell import load_cell
    from pbvs_ros.config.target_file import cell_target
    from pbvs_ros.nodes.tools.demo import log_file, run_demo
    from pbvs_ros.sim.scenario import SCENARIOS, cell_file

    view = live_view(options)
    needs_mesh = (options.estimator or "").lower().startswith("vvs")
    scenario = options.scenario or ("plug" if needs_mesh else options.robot)
    # No goal file, so that a goal taught in `sim.launch.py` does not change the demo.
    cell = load_cell(
        [cell_file(scenario)],
        overrides(options) | {"goal.file": ""},
        source="--estimator",
    )
    if SCENARIOS[cell.sim.scenario].belt_speed:
        return _pick(cell, options.out, view)
    trace, bag, failure = run_demo(cell, options.out, view=view)
    from pbvs_ros.recording.reports.demo_report import demo_facts, write_demo_report

    report = write_demo_report(options.out / "report.html", trace, cell, cell_target(cell))
    print_facts(demo_facts(trace) | {"Report": str(report), "Bag": str(bag)})
    if failure or not trace.has_converged():
        cause = failure or "the true error did not converge."
        raise JobError(f"{cause} The nodes' output is in {log_file(options.out)}.")
    return 0


def _pick(cell: "Cell", out: Path, view: Rights | None) -> int:
    from pbvs_ros.nodes.tools.demo import log_file, run_demo
    from pbvs_ros.recording.reports.pick_report import PickLog, pick_facts, write_pick_report

    trace, bag, failure = run_demo(cell, out, log := PickLog(), view)
    report = write_pick_report(out / "report.html", trace, log, cell)
    print_facts(pick_facts(trace, log) | {"Report": str(report), "Bag": str(bag)})
    if failure:
        raise JobError(f"{failure} The nodes' output is in {log_file(out)}.")
    return 0
