"""Options and output that several subcommands share."""

import sys
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeVar

from pbvs_ros.errors import InputError
from pbvs_ros.viewer import Rights, require_viser

T = TypeVar("T")


def add_config(parser: ArgumentParser, default: str = "") -> None:
    """`default` says, for the help, what is used if the flag is left out."""
    parser.add_argument(
        "--config",
        type=Path,
        action="append",
        required=not default,
        metavar="FILE",
        help="the cell's parameter file; may be repeated, and later files override earlier ones"
        + (f" (default: {default})" if default else ""),
    )


def add_estimator(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--estimator", metavar="E", help="use this pose estimator in place of the configured one"
    )


def overrides(options: Namespace) -> dict[str, str]:
    """The parameters that flags set."""
    return {"estimator": options.estimator} if options.estimator else {}


def print_facts(facts: dict[str, str]) -> None:
    width = max(map(len, facts))
    for name, value in facts.items():
        print(f"{name:{width}}  {value}")


def add_namespace(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--namespace", default="/pbvs", help="the cell's ROS namespace (default: %(default)s)"
    )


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
    """What the browser's page may do, if one is wanted."""
    if not (options.view or options.view_control):
        return None
    require_viser()
    return Rights.STOP_AND_START if options.view_control else Rights.STOP


def add_recording(parser: ArgumentParser, out_help: str) -> None:
    parser.add_argument(
        "input", type=Path, metavar="INPUT", help="a bag, a video or a folder of images"
    )
    add_config(parser, default="the cell.yaml of a bag that pbvs recorded")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help=out_help)
    parser.add_argument(
        "--fps", type=float, metavar="N", help="frame rate of a folder (default: 30) or a video"
    )
    parser.add_argument(
        "--depth",
        type=Path,
        metavar="FOLDER",
        help="16-bit PNGs in millimetres, aligned to the images and in the same order",
    )


def recording_configs(options: Namespace) -> list[Path]:
    """The parameter files for the flags of `add_recording`."""
    from pbvs_ros.recording.bundle import CELL_FILE
    from pbvs_ros.recording.source import check_readable

    if options.config:
        return list(options.config)
    check_readable(options.input)
    own = (options.input if options.input.is_dir() else options.input.parent) / CELL_FILE
    if not own.is_file():
        raise InputError(f"{options.input}: has no {CELL_FILE} of its own. Give --config.")
    return [own]


def progress(items: Iterable[T], label: str, total: int | None) -> Iterator[T]:
    """Show a bar on a terminal, and elsewhere a line every few seconds."""
    from rich.console import Console
    from rich.progress import track

    if (console := Console(stderr=True)).is_terminal:
        yield from track(items, label, total, console=console)
        return
    shown = time.monotonic()
    for index, item in enumerate(items):
        if time.monotonic() - shown > 5:
            shown = time.monotonic()
            print(f"{label}: frame {index} of {total or 'many'}", file=sys.stderr, flush=True)
        yield item
