"""Start the nodes against the camera and the arm on the network."""

import tempfile
from argparse import ArgumentParser, Namespace
from pathlib import Path

from pbvs_ros.cli.options import add_config, add_estimator, add_namespace, overrides


def add_arguments(parser: ArgumentParser) -> None:
    add_config(parser)
    add_estimator(parser)
    add_namespace(parser)


def run(options: Namespace) -> int:
    from pbvs_ros.config.cell import check_namespace, load_cell
    from pbvs_ros.nodes.layout import lay_out
    from pbvs_ros.nodes.standalone import ensure_ros
    from pbvs_ros.nodes.supervisor import Supervisor

    namespace = check_namespace(options.namespace)
    cell = load_cell(options.config, overrides(options), namespace)
    with tempfile.TemporaryDirectory(prefix="pbvs_") as folder:
        nodes = lay_out(cell, namespace, Path(folder))
        ensure_ros()

        print(f"Starting {', '.join(node.name for node in nodes)}. Ctrl-C brakes and ends them.")
        print("Nothing moves until the enable service is called: pbvs call enable", flush=True)
        with Supervisor(nodes) as supervisor:
            while not supervisor.stop.wait(0.1):
                supervisor.check()
    return 0
