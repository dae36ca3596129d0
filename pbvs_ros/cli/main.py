"""`pbvs`: parses the command line, runs a subcommand, and turns failures into exit statuses."""

import argparse
import sys
from collections.abc import Sequence

from pbvs_ros.cli import (
    calibrate,
    call,
    compare,
    demo,
    doctor,
    init,
    prepare,
    replay,
    reproduce,
    servo,
    target,
    up,
)
from pbvs_ros.errors import InputError, JobError
from pbvs_ros.process import configure_libraries

# A subcommand imports what it needs when it runs, so that --help is instant.
_COMMANDS = {
    "demo": demo,
    "up": up,
    "servo": servo,
    "call": call,
    "init": init,
    "doctor": doctor,
    "replay": replay,
    "compare": compare,
    "target": target,
    "calibrate": calibrate,
    "reproduce": reproduce,
    "prepare": prepare,
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status 0 is success, 1 a job that failed, 2 bad input and 130 an interruption."""
    parser = argparse.ArgumentParser(
        prog="pbvs",
        description="Position-based visual servoing. A cell is one arm with its cameras and its "
        "target. To try it, run `pbvs demo`.",
    )
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        summary = module.__doc__
        module.add_arguments(commands.add_parser(name, help=summary, description=summary))
    options = parser.parse_args(arguments)
    configure_libraries()
    try:
        return int(_COMMANDS[options.command].run(options))
    except (InputError, JobError, OSError) as error:
        print(f"pbvs {options.command}: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except ModuleNotFoundError as error:
        remedy = "Install it as docs/install.md describes."
        print(f"pbvs: the Python module {error.name} is missing. {remedy}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
