"""Writing files so that nothing of the user's is lost.

A file is written under another name and then renamed, so an interrupted write leaves the old one
whole. Each kind of file that we write holds a `mark`, a few bytes near its start or its end, and
only a file with the same mark is replaced. A result that the user or a script will look for by
name is refused if that name is taken (`check_replaceable`). A report, picture or log takes the
next name (`replaceable_name`), which the command prints.
"""

import itertools
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from pbvs_ros.errors import InputError, JobError

_SEARCHED = 1 << 16  # bytes at each end of a file


def check_replaceable(path: Path, mark: bytes, what: str, setting: str = "--out") -> None:
    """Refuse a path that holds anything but `what`. `setting` is how the user chose the path."""
    if not _is_replaceable(path, mark):
        raise InputError(
            f"{path}: holds something other than {what}. Move it, or choose another {setting}."
        )


def replaceable_name(path: Path, mark: bytes) -> Path:
    """`path`, or else the first of `NAME_2.EXT`, `NAME_3.EXT`... that is free or has the mark."""
    return next(name for name in _numbered(path) if _is_replaceable(name, mark))


def unused(folder: Path) -> Path:
    """`folder`, or else the first of `NAME_2`, `NAME_3`... that does not exist."""
    return next(name for name in _numbered(folder) if not os.path.lexists(name))


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """A path to write to. If all goes well, its file takes the place of `path` in one step."""
    real = Path(os.path.realpath(path))  # a link stays a link
    draft = real.with_name(f".pbvs{os.getpid()}.{real.name[-100:]}")
    try:
        try:
            yield draft
            with draft.open("rb") as file:
                os.fsync(file.fileno())
            with suppress(OSError):
                shutil.copymode(real, draft)
            draft.replace(real)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise JobError(f"{path}: cannot be written ({error.strerror}).") from None


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """An open text file that, if all goes well, takes the place of `path` in one step."""
    with drafting(path) as draft, draft.open("w", encoding="utf-8", errors="replace") as file:
        yield file


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text)


def write_bytes(path: Path, data: bytes) -> None:
    with drafting(path) as draft:
        draft.write_bytes(data)


def make_folder(path: Path) -> None:
    """Create the folder that the user named for a command's output."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be made a folder ({error.strerror}). Choose another --out."
        ) from None


def _is_replaceable(path: Path, mark: bytes) -> bool:
    if not os.path.isfile(path):
        return not os.path.exists(path)
    try:
        with path.open("rb") as file:
            start = file.read(_SEARCHED)
            file.seek(max(0, path.stat().st_size - _SEARCHED))
            return not start or mark in start or mark in file.read(_SEARCHED)
    except OSError:
        return False


def _numbered(path: Path) -> Iterator[Path]:
    yield path
    yield from (path.with_stem(f"{path.stem}_{number}") for number in itertools.count(2))
