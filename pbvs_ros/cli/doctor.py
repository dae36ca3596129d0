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
    from pbvs_ros.config.targets.detected import DetectedTarget
    from pbvs_ros.diagnosis import arm, camera, commands, depth, detector, response, topics
    from pbvs_ros.diagnosis.survey import Finding, Level, ok, warn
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
        host = [arm.check_host(cell.arm.rate)] if cell.has_arm else []  # while discovery goes on
        survey = listener.survey(options.seconds)
    notes = limit_notes(cell, options.config, namespace)
    findings: list[Finding] = [warn("limits", note, "") for note in notes]
    if isinstance(target, DetectedTarget):
        findings += detector.check_detector(cell, survey, target, namespace)
    for name in () if isinstance(target, DetectedTarget) else cell.cameras:
        findings += topics.check_images(cell, name, survey, namespace)
        findings += camera.check_camera(cell, name, survey, target)
        findings += depth.check_depth(cell, name, survey, target, namespace)
    if cell.has_arm:
        findings += topics.check_joint_states(cell, survey, namespace)
        findings += arm.check_joints(cell, survey)
        findings += commands.check_commands(cell, survey, namespace)
        findings += response.check_response(cell, survey)
    findings += host
    findings += arm.check_goal(cell, survey, target)
    for name, text in survey.reports.items():
        findings.append(ok(name.rpartition("/")[2], f"says: {text}"))
    width = max(len(finding.subject) for finding in findings)
    for finding in findings:
        print(f"{finding.level.value:4}  {finding.subject:{width}}  {finding.fact}")
        if finding.remedy:
            print(f"{'':{width + 6}}  -> {finding.remedy[0].upper()}{finding.remedy[1:]}")
    levels = [finding.level for finding in findings]
    print(f"Failures: {levels.count(Level.FAIL)}. Warnings: {levels.count(Level.WARN)}.")
    return int(Level.FAIL in levels)
