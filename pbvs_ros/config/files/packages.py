"""The files of ROS packages: vendors', and our own.

ament's index is not asked, since it knows only built packages, and may not be installed.
"""

import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path

from pbvs_ros.config.files.reading import MAX_DOCUMENT, read_text
from pbvs_ros.errors import InputError, JobError

_REMEDY = "Source the workspace that has {}, or add the folder above it to ROS_PACKAGE_PATH."


def find_file(address: str, folder: Path) -> Path:
    """The file that a file in `folder` names: by a path, or a `file://` or `package://` address.

    Only that of a package is known to exist.
    """
    if not address.startswith("package://"):
        return folder / os.path.expanduser(address.removeprefix("file://").replace("\0", "?"))
    package, _, rest = address.removeprefix("package://").partition("/")
    renamed = folder, folder.parent  # a copy of some of the package's files
    for candidate in itertools.chain(_candidates(package, folder), renamed):
        if os.path.isfile(candidate / rest):
            return candidate / rest
    raise InputError(f"{address} was not found. {_REMEDY.format(package)}")


def find_package(package: str, folder: Path) -> Path:
    """What `$(find package)` stands for in a file in `folder`."""
    for candidate in _candidates(package, folder):
        if os.path.isdir(candidate):
            return candidate
    raise InputError(f"the package {package} was not found. {_REMEDY.format('it')}")


def shipped(name: str) -> Path:
    """A file of our own `config/` folder, in a checkout or an installation."""
    package = Path(__file__).parents[2]
    if (package.parent / "package.xml").exists() and (package.parent / "config").is_dir():
        return package.parent / "config" / name
    for prefix in package.parents:
        if (folder := prefix / "share/pbvs_ros/config").is_dir():
            return folder / name
    raise JobError("share/pbvs_ros/config is missing from this installation. Reinstall pbvs_ros.")


def _candidates(package: str, folder: Path) -> Iterator[Path]:
    """In the sourced workspaces, under ROS_PACKAGE_PATH, and then round `folder`."""
    yield from (prefix / "share" / package for prefix in _search_path("AMENT_PREFIX_PATH"))
    roots = _search_path("ROS_PACKAGE_PATH")
    above = [own := Path(os.path.abspath(folder)), *own.parents]
    for root in (*roots, *above):
        yield root if root.name == package else root / package
    # A checkout's folder often has the repository's name, and not the package's.
    manifests = [root / "package.xml" for root in (*roots, *above)]
    for root in (*roots, *(parent for parent in above if parent.name == "src")):
        manifests += [*sorted(root.glob("*/package.xml")), *sorted(root.glob("*/*/package.xml"))]
    yield from (file.parent for file in manifests if _package_name(file) == package)


def _search_path(variable: str) -> list[Path]:
    return [Path(entry) for entry in os.environ.get(variable, "").split(os.pathsep) if entry]


def _package_name(manifest: Path) -> str | None:
    try:
        name = re.search(r"<name>\s*([\w-]+)", read_text(manifest, MAX_DOCUMENT))
    except InputError:
        return None
    return name[1] if name else None
