"""Check a live cell without moving it, and give a remedy for each finding."""

from argparse import ArgumentParser, Namespace

from pbvs_ros.cli.options import add_config, add_namespace
from pbvs_ros.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    add_config(parser)
    add_namespace(parser)
    parser.add_argument(
        "--seconds",
        type=float,
        default=2.0,
        metavar="S",
        help="how long to listen; jog the arm meanwhile to check the mount (default: %(default)s)",
    )


def run(options: Namespace) -> int:
    from pbvs_ros.config.cell import limit_notes, load_cell
    from pbvs_ros.config.names import check_namespace
    from pbvs_ros.config.target_file import cell_target
    from pbvs_ros.diagnosis.arm import check_host
    from pbvs_ros.diagnosis.checks import check_cell
    from pbvs_ros.diagnosis.survey import Level, warn
    from pbvs_ros.nodes.bringup.standalone import ensure_ros

    if not 0 < options.seconds <= 600:
        raise InputError(f"--seconds is {options.seconds}. Give up to 600.")
    namespace = check_namespace(options.namespace)
    cell = load_cell(options.config, namespace=namespace)
    target = cell_target(cell)
    ensure_ros()
    from pbvs_ros.nodes.bringup.context import ros_context
    from pbvs_ros.nodes.tools.listener import Listener

    with ros_context([]):
        listener = Listener(cell, target, namespace)
        print("Listening...", flush=True)
        host = check_host(cell.arm.rate) if cell.has_arm else None  # while discovery goes on
        survey = listener.survey(options.seconds)
    findings = [warn("limits", note, "") for note in limit_notes(cell, options.config, namespace)]
    findings += check_cell(cell, survey, target, namespace, host)
    width = max(len(finding.subject) for finding in findings)
    for finding in findings:
        print(f"{finding.level.value:4}  {finding.subject:{width}}  {finding.fact}")
        if finding.remedy:
            print(f"{'':{width + 6}}  -> {finding.remedy[0].upper()}{finding.remedy[1:]}")
    levels = [finding.level for finding in findings]
    print(f"Failures: {levels.count(Level.FAIL)}. Warnings: {levels.count(Level.WARN)}.")
    return int(Level.FAIL in levels)
