"""Write a commented cell file from what is on the network."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from pbvs_ros.errors import InputError, JobError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, default=Path("cell.yaml"), metavar="FILE", help="default: %(default)s"
    )
    parser.add_argument(
        "--target", type=Path, metavar="FILE", help="default: a *.target.yaml beside the cell file"
    )


def run(options: Namespace) -> int:
    import os
    from contextlib import suppress

    from pbvs_ros.config.files import write_text
    from pbvs_ros.config.target_file import load_target
    from pbvs_ros.config.targets.detected import DetectedTarget
    from pbvs_ros.diagnosis.draft import draft_cell
    from pbvs_ros.diagnosis.inputs_draft import draft_target
    from pbvs_ros.nodes.bringup.standalone import ensure_ros

    if options.out.exists():
        raise InputError(f"{options.out}: exists already. Remove it, or choose another --out.")
    ensure_ros()
    from pbvs_ros.nodes.tools.listener import look_around

    graph, urdf = look_around()
    detected = draft_target(graph)
    if not (detected or graph.topics("Image") or graph.topics("/JointState")):
        raise JobError(
            "no camera and no arm are on the network. Start their drivers, and check ROS_DOMAIN_ID."
        )
    folder = options.out.absolute().parent
    target = options.target or min(folder.glob("*.target.yaml"), default=folder / "my.target.yaml")
    if detected and not (options.target or target.exists()):
        write_text(target := folder / "detected.target.yaml", detected)
        print(f"Found a detector, and wrote {os.path.relpath(target)}.")
    is_detected = False
    with suppress(InputError):  # the target's file may be written later
        is_detected = isinstance(load_target(target), DetectedTarget)
    text, missing = draft_cell(graph, urdf, os.path.relpath(target, folder), is_detected)
    write_text(options.out, text)
    print(f"Wrote {options.out}." + (f" Not found: {', '.join(missing)}." if missing else ""))
    print(f"Read it, then run: pbvs doctor --config {options.out}")
    return 0
