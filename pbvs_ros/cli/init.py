"""Write a commented cell file from what is on the network."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from pbvs_ros.cli.options import print_facts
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

    from pbvs_ros.config.files import make_folder, write_text
    from pbvs_ros.config.target_file import load_target
    from pbvs_ros.config.targets.detected import DetectedTarget
    from pbvs_ros.diagnosis.draft_cell import draft_cell
    from pbvs_ros.diagnosis.draft_target import draft_target
    from pbvs_ros.nodes.bringup.standalone import ensure_ros

    if options.out.exists():
        raise InputError(f"{options.out}: exists already. Remove it, or choose another --out.")
    ensure_ros()
    from pbvs_ros.nodes.tools.graph_reader import look_around

    print("Looking at what is on the network...", flush=True)
    graph, urdf = look_around()
    detected = draft_target(graph)
    if not (detected or graph.images() or graph.topics("/JointState")):
        raise JobError(
            "no camera and no arm are on the network. Start their drivers, and check ROS_DOMAIN_ID."
        )
    make_folder(folder := options.out.absolute().parent)
    target = options.target or min(folder.glob("*.target.yaml"), default=folder / "my.target.yaml")
    if detected and not (options.target or target.exists()):
        write_text(target := folder / "detected.target.yaml", detected)
        print(f"Found a detector, and wrote {os.path.relpath(target)}.")
    is_detected = False
    with suppress(InputError):  # the target's file may be written later
        is_detected = isinstance(load_target(target), DetectedTarget)
    text, missing = draft_cell(graph, urdf, os.path.relpath(target, folder), is_detected)
    write_text(options.out, text)
    print_facts(_choices(text, is_detected) | {"Written to": str(options.out)})
    if not target.exists():
        missing.append("a target file (`pbvs target` writes one)")
    if missing:
        print(f"Not found: {', '.join(missing)}. Correct the file, or remove it and try again.")
    config = f"--config {shlex.quote(str(options.out))}"
    way = "live" if is_detected else "auto"
    print(f"Next, find the camera's mount: pbvs calibrate {way} {config} --out mount.yaml")
    print(f"Or, if the mount is on tf already: pbvs doctor {config}")
    return 0


def _choices(text: str, is_detected: bool) -> dict[str, str]:
    """What the user should check of a drafted cell."""
    import yaml

    cell = yaml.safe_load(text)["/**"]["ros__parameters"]
    camera, robot, arm = cell["camera"]["wrist"], cell["robot"], cell["arm"]
    images = {"Images": camera.get("image_topic"), "Depth": camera.get("depth_topic", "none")}
    return {
        "Target": cell["target"],
        **({} if is_detected else images),
        "Arm": f"from {robot['base_frame']} to {robot['tip_frame']}",
        "Commands": arm["topic"],
    }
