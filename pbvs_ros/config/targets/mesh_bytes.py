"""A mesh file's bytes, checked and tidied before trimesh parses them."""

import codecs
import json
import re
from pathlib import Path

from pbvs_ros.config.files import decode_text, read_bytes
from pbvs_ros.errors import InputError

MESH_SUFFIXES = (".obj", ".stl", ".ply", ".gltf", ".glb", ".dae")
_MAX_BYTES = 256 << 20
_STL_HEADER, _STL_TRIANGLE = 84, 50  # bytes of a binary file
_PLY_FACES = re.compile(rb"^element face +(\d{1,18})", re.MULTILINE)


def mesh_bytes(path: Path) -> bytes:
    """Text comes as UTF-8 with plain line ends: trimesh loses the line after a byte-order mark."""
    if (suffix := path.suffix.lower()) not in MESH_SUFFIXES:
        raise InputError(f"mesh {path} is of an unknown kind. Use {', '.join(MESH_SUFFIXES)}.")
    if not path.is_file():
        raise InputError(f"mesh {path} is not a file. Check the path.")
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"mesh {path} is over {_MAX_BYTES >> 20} MB. Decimate it.")
    if _is_binary(data := read_bytes(path, _MAX_BYTES), suffix):
        return data
    text = decode_text(data).replace("\r\n", "\n").replace("\r", "\n").lstrip()
    if suffix == ".dae":
        if "<!ENTITY" in text:  # a few of them can stand for gigabytes
            raise InputError(f"mesh {path} declares XML entities. Export it again.")
        text = re.sub(r"\A<\?xml[^>]*>", "", text)  # it may name the former encoding
    if suffix == ".gltf":
        try:
            json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"mesh {path} is not valid JSON ({error}). Export it again.") from None
    return text.encode()


def declared_faces(data: bytes, suffix: str) -> int:
    """How many faces there should be at least, as far as that shows without parsing."""
    if suffix == ".obj":
        return data.count(b"\nf ")
    if suffix == ".ply":
        return int(found[1]) if (found := _PLY_FACES.search(data[: 1 << 16])) else 0
    if suffix == ".stl":
        return _stl_count(data) if _is_binary(data, suffix) else data.count(b"facet normal")
    return 0


def _is_binary(data: bytes, suffix: str) -> bool:
    if suffix == ".ply":
        return b"format binary" in data[:1024]
    if suffix == ".stl":  # a binary one may begin with "solid" too
        is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        is_whole = len(data) == _STL_HEADER + _STL_TRIANGLE * _stl_count(data)
        return is_whole or (b"\0" in data[:_STL_HEADER] and not is_wide)
    return suffix == ".glb"


def _stl_count(data: bytes) -> int:
    return int.from_bytes(data[_STL_HEADER - 4 : _STL_HEADER], "little")
