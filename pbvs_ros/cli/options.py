"""Options and output that several subcommands share."""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def add_config(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        type=Path,
        action="append",
        required=True,
        metavar="FILE",
        help="the cell's parameter file; may be repeated, and later files win",
    )


def add_estimator(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--estimator", metavar="E", help="use this estimator, whatever is configured"
    )


def overrides(options: Namespace) -> dict[str, str]:
    """The parameters that flags set."""
    return {"estimator": options.estimator} if options.estimator else {}


def print_facts(facts: dict[str, str]) -> None:
    width = max(map(len, facts))
    for name, value in facts.items():
        print(f"{name:{width}}  {value}")


def add_namespace(parser: ArgumentParser) -> None:
    parser.add_argument("--namespace", default="/pbvs", help="of the cell (default: %(default)s)")
