"""Reading a file's bytes or its text, up to a limit."""

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pbvs_ros.errors import InputError

MAX_BYTES = 16 << 20
MAX_DOCUMENT = 1 << 20  # bytes of a file that is typed or saved by hand
# An unclosed comment ends with its line, so that no text is searched twice.
_COMMENT = re.compile(r"(^|\s)#.*|<!--.*?(-->|$)", re.MULTILINE)
_DECLARED = re.compile(rb"""\s{0,80}<\?xml[^>]{0,80}encoding=["']([\w-]{1,20})["']""")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def errors_in(place: Path | str) -> Iterator[None]:
    """Put a file's or a field's name in front of any `InputError` from the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    """The content of a file, if it is no longer than `limit`. A pipe with no writer is empty."""
    try:
        with open(path, "rb", opener=_open_at_once) as file:
            size = os.fstat(file.fileno()).st_size
            data = b"" if size > limit else file.read((size or limit) + 1)
    except (OSError, ValueError) as error:  # the latter for a path with a NUL
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({cause}). Check the path.") from None
    if max(size, len(data)) > limit:
        most = f"{limit >> 20} MB" if limit >> 20 else f"{limit >> 10} kB"
        raise InputError(f"{path}: is over {most}, which is too large. Check the path.")
    return data


def read_text(path: Path, limit: int = MAX_BYTES) -> str:
    """The text of a file: UTF-8, unless its byte-order mark or XML header says otherwise."""
    text = decode_text(read_bytes(path, limit))
    # Another code page does no harm in a comment. Anywhere else it would be a guess.
    if "\0" in text or ("\ufffd" in text and "\ufffd" in _COMMENT.sub("", text)):
        raise InputError(f"{path}: is not UTF-8 text. Check the path, or save it as UTF-8.")
    return text


def decode_text(data: bytes) -> str:
    """By its XML header or byte-order mark, or else as UTF-8. Bad bytes become U+FFFD."""
    if (declared := _DECLARED.match(data)) and not declared[1].lower().startswith(b"utf"):
        with suppress(LookupError, UnicodeError):
            return data.decode(declared[1].decode(), errors="replace")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    return data.decode(encoding, errors="replace").lstrip("\ufeff")


def natural_order(path: Path) -> list[str | int]:
    """A sort key by which 2 comes before 10."""
    parts = re.split(r"([0-9]+)", path.name.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def _open_at_once(name: str, flags: int) -> int:
    """A plain `open` of a named pipe would wait for a writer for ever."""
    descriptor = os.open(name, flags | os.O_NONBLOCK)
    os.set_blocking(descriptor, True)
    return descriptor
