"""Write a printable marker or board at true scale, and its target file."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from pbvs_ros.cli.options import print_facts
from pbvs_ros.errors import InputError, suggestion

# The options that each kind takes, with defaults that fit A4 and Letter.
_KINDS: dict[str, dict[str, Any]] = {
    "markers": {
        "size": 0.1,
        "grid": (1, 1),
        "dictionary": "APRILTAG_36h11",
        "first_id": 0,
        "upright": "opencv",
    },
    "chessboard": {"size": 0.022, "grid": (9, 6)},
    "charuco": {"size": 0.028, "grid": (7, 5), "dictionary": "5X5_1000", "first_id": 0},
    "circle_grid": {"size": 0.02, "grid": (9, 7), "asymmetric": False, "light": False},
    "dots": {"size": 0.12, "light": False},
}
_OPTIONS = ("size", "grid", "dictionary", "first_id", "upright", "asymmetric", "light")
_IMPLIED = {"upright": "opencv"}  # by the files of releases that had no such field
# No turn of these looks like another.
_DOTS = ((-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5), (-0.1, -0.45), (0.15, 0.1))


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("what", metavar="KIND", help=f"{', '.join(_KINDS)}; or a target file to print as it is")
    add("--out", type=Path, required=True, metavar="FILE", help="NAME.pdf or NAME.svg")
    add("--paper", type=str.lower, choices=("a4", "letter", "a3", "fit"), default="a4")
    add(
        "--size",
        type=float,
        metavar="METRES",
        help="edge of a marker or square, distance between rows, or spread of the dots",
    )
    add(
        "--grid",
        type=int,
        nargs=2,
        metavar=("COLUMNS", "ROWS"),
        help="number of markers, chessboard inner corners, ChArUco squares or circles",
    )
    add("--dictionary", metavar="NAME", help="marker dictionary, such as APRILTAG_36h11 or 4X4_50")
    add("--first-id", type=int, metavar="N", help="id of the first marker (default: 0)")
    add(
        "--upright",
        choices=("opencv", "apriltag"),
        help="draw AprilTags as OpenCV does (default), or as the AprilTag project does",
    )
    add("--asymmetric", action="store_true", default=None, help="shift every other row of circles")
    add("--light", action="store_true", default=None, help="light dots or circles on a dark ground")


def run(options: Namespace) -> int:
    import yaml

    from pbvs_ros.config.files import (
        check_replaceable,
        make_folder,
        read_yaml,
        write_bytes,
        write_text,
    )
    from pbvs_ros.config.settings import FORMAT_VERSION
    from pbvs_ros.config.target_file import read_target
    from pbvs_ros.recording.printout import CREATOR, printout

    out, is_new = options.out, options.what in _KINDS
    if out.suffix.lower() not in (".pdf", ".svg"):
        raise InputError(f"--out is {out}. Give a name that ends in .pdf or .svg.")
    if not is_new and not Path(options.what).is_file():
        hint = suggestion(options.what, _KINDS)
        raise InputError(f'"{options.what}" is neither a kind of target nor a file. {hint}')
    check_replaceable(out, CREATOR.encode(), "a page of `pbvs target`")
    given = {key: getattr(options, key) for key in _OPTIONS if getattr(options, key) is not None}
    if stray := [key for key in given if key not in _KINDS.get(options.what, ())]:
        raise InputError(f"--{stray[0].replace('_', '-')} is not for {options.what}. Leave it out.")
    if is_new:
        path, kind = out.with_suffix(".target.yaml"), options.what
        content = {"kind": kind, "format_version": FORMAT_VERSION}
        content |= _describe(kind, **_KINDS[kind] | given)
        if path.exists() and _IMPLIED | read_yaml(path) != _IMPLIED | content:
            raise InputError(f"{path}: describes another target. Remove it, or change --out.")
    else:
        path = Path(options.what)
        content = read_yaml(path)
    target = read_target(content, path)
    page = printout(target, _caption(content), options.paper, out.suffix.lower()[1:])
    make_folder(out.parent)
    write_bytes(out, page)
    if is_new and not path.exists():
        text = yaml.safe_dump(content, sort_keys=False, default_flow_style=None)
        write_text(path, f"# Printed by `pbvs target`. Lengths are in metres.\n{text}")
    print_facts({"Print at actual size": str(out), "Target file": str(path)})
    return 0


def _describe(
    kind: str, size: float, grid: tuple[int, int] = (1, 1), **more: Any
) -> dict[str, Any]:
    """The fields of the target file."""
    if not 1e-3 <= size <= 2:
        raise InputError(f"--size is {size:g}, but must be from 0.001 to 2. Give it in metres.")
    if not all(1 <= count <= 50 for count in grid):
        raise InputError(f"--grid is {grid[0]} {grid[1]}. Give two counts from 1 to 50.")
    (columns, rows), polarity = grid, "light" if more.get("light") else "dark"

    def scaled(*shares: float) -> list[float]:
        return [round(share * size, 7) for share in shares]

    if kind == "dots":
        return {"polarity": polarity, "dots": [scaled(x, y, 0, 0.07) for x, y in _DOTS]}
    if kind == "chessboard":
        return {"corners": [columns, rows], "square": size}
    if kind == "circle_grid":
        fields = {"circles": [columns, rows], "spacing": size, "diameter": scaled(0.5)[0]}
        orientation = {"asymmetric": True} if more["asymmetric"] else {"large_dot": "top_left"}
        return fields | orientation | {"polarity": polarity}
    if kind == "charuco":
        fields = {"squares": [columns, rows], "square": size, "marker": scaled(0.7)[0]}
        return fields | more | {"legacy": False}
    markers = [
        {"id": more["first_id"] + y * columns + x, "size": size}
        | {"xyz": scaled(1.4 * (x - (columns - 1) / 2), 1.4 * (y - (rows - 1) / 2), 0)}
        for y in range(rows)
        for x in range(columns)
    ]
    return {"dictionary": more["dictionary"], "upright": more["upright"], "markers": markers}


def _is_brief(value: Any) -> bool:
    items = value if isinstance(value, list) else [value]
    return not any(isinstance(item, list | dict) for item in items)


def _caption(content: dict[str, Any]) -> str:
    facts = {k: v for k, v in content.items() if k != "format_version" and _is_brief(v)}
    if markers := content.get("markers"):
        facts |= {"first id": markers[0]["id"], "size": markers[0]["size"]}
    return ", ".join(f"{key} {value}" for key, value in facts.items())
