"""Write a commented cell file from what is on the network."""

import time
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

    from pbvs_ros.config.files import write_text
    from pbvs_ros.diagnosis.draft import draft_cell
    from pbvs_ros.motion.urdf import Urdf
    from pbvs_ros.nodes.standalone import ensure_ros

    if options.out.exists():
        raise InputError(f"{options.out}: exists already. Remove it, or choose another --out.")
    ensure_ros()
    import rclpy

    from pbvs_ros.nodes.base import ros_context
    from pbvs_ros.nodes.surveyor import DISCOVERY, read_description, read_graph

    with ros_context([]):
        node = rclpy.create_node("pbvs_init", start_parameter_services=False)
        time.sleep(1.5 * DISCOVERY)
        graph = read_graph(node)
        topics = [topic for topic in graph.topics("/String") if topic.endswith("robot_description")]
        description = read_description(node, topics[0]) if topics else ""
    if not (graph.topics("Image") or graph.topics("/JointState")):
        raise JobError(
            "no camera and no arm are on the network. Start their drivers, and check ROS_DOMAIN_ID."
        )
    folder = options.out.absolute().parent
    target = options.target or next(
        iter(sorted(folder.glob("*.target.yaml"))), folder / "my.target.yaml"
    )
    text, missing = draft_cell(
        graph,
        Urdf(description, topics[0]) if description else None,
        os.path.relpath(target, folder),
    )
    write_text(options.out, text)
    print(f"Wrote {options.out}." + (f" Not found: {', '.join(missing)}." if missing else ""))
    print(f"Read it, then run: pbvs doctor --config {options.out}")
    return 0
