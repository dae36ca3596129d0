"""Rerun the papers' experiments in simulation, beside the published figures."""

import importlib
from argparse import ArgumentParser, Namespace
from pathlib import Path

from pbvs_ros.errors import InputError, JobError, suggestion

PAPERS = ("kalman", "cameras", "catalyst", "particles", "appearance")  # modules of `experiments`
_ON_REQUEST = ("faults",)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "papers",
        nargs="*",
        metavar="PAPER",
        help=f"any of {', '.join(PAPERS)} (default: all); or faults, the fault campaign",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("pbvs_reproduce"),
        metavar="DIR",
        help="folder for the report (default: %(default)s)",
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true", help="shorter and fewer runs")


def run(options: Namespace) -> int:
    from pbvs_ros.config.files import make_folder
    from pbvs_ros.experiments.report import write_outcomes

    for name in options.papers:
        if name not in PAPERS + _ON_REQUEST:
            raise InputError(f'"{name}" is not a paper. {suggestion(name, PAPERS + _ON_REQUEST)}')
    if options.seed < 0:
        raise InputError("--seed is negative. Give 0 or more.")
    make_folder(options.out)
    outcomes = {}
    for name in options.papers or PAPERS:
        print(f"{name}...", flush=True)
        experiment = importlib.import_module(f"pbvs_ros.experiments.{name}")
        outcomes[name] = experiment.run(options.seed, options.quick)
        for claim, held in outcomes[name].claims.items():
            print(f"  {'yes' if held else 'NO ':3}  {claim}", flush=True)
    command = " ".join(["pbvs reproduce", *options.papers, f"--seed {options.seed}"])
    report = write_outcomes(
        options.out, outcomes, f"{command} --quick" if options.quick else command
    )
    print(f"Report  {report}")
    if not all(held for outcome in outcomes.values() for held in outcome.claims.values()):
        raise JobError("not every claim held.")
    return 0
