"""The flags of the live view, which `demo` and `up` share."""

from argparse import ArgumentParser, Namespace

from pbvs_ros.viewer import Rights, require_viser


def add_live_view(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--view", action="store_true", help="show the cell in the browser, with a Stop button"
    )
    parser.add_argument(
        "--view-control",
        action="store_true",
        help="like --view, and add a button that starts servoing",
    )


def live_view(options: Namespace) -> Rights | None:
    """What the page may do, if one is wanted."""
    if not (options.view or options.view_control):
        return None
    require_viser()
    return Rights.STOP_AND_START if options.view_control else Rights.STOP
