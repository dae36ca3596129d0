"""Let the arm move (enable), stop it (disable), or save the present view as the goal (teach)."""

from argparse import ArgumentParser, Namespace

from pbvs_ros.cli.options import add_namespace


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("request", choices=("enable", "disable", "teach"))
    add_namespace(parser)


def run(options: Namespace) -> int:
    from pbvs_ros.config.names import check_namespace
    from pbvs_ros.nodes.bringup.standalone import ensure_ros

    namespace = check_namespace(options.namespace)
    ensure_ros()
    from pbvs_ros.nodes.tools.calls import call

    print(call(namespace, options.request))
    return 0
