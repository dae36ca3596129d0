"""The other files that a mesh names: its materials, textures and buffers."""

import os
from pathlib import Path
from urllib.parse import unquote

from pbvs_ros.config.files import read_bytes

_MAX_BYTES = 256 << 20  # of all of a mesh's files together
_SUFFIXES = (".mtl", ".bin", ".png", ".jpg", ".jpeg", ".bmp", ".tga", ".tif", ".tiff", ".webp")


class MeshAssets:
    """A resolver for trimesh, which notes the files that it has found.

    trimesh's own refuses `../textures/a.png` and Windows' paths, and the mesh is then plain
    without a word. `found` gives each file by its path from the mesh's folder; a copy of the mesh
    finds copies that are placed so.
    """

    def __init__(self, mesh: Path) -> None:
        self.found: dict[str, Path] = {}
        self._folder, self._bytes = mesh.parent, 0

    def get(self, name: str) -> bytes:
        given = name.strip().strip('"').replace("\\", "/").removeprefix("file://")
        for plain in (given, unquote(given)):
            relative = os.path.normpath(plain.lstrip("/"))
            beside = Path(plain).name
            if plain.lower().endswith(_SUFFIXES):  # only these may lie outside the mesh's folder
                places = [relative, plain, beside]
            else:
                places = [beside] if relative.startswith("..") else [relative, beside]
            for place in places:
                if os.path.isfile(path := self._folder / place):
                    self.found[places[0]] = path
                    data = read_bytes(path, _MAX_BYTES - self._bytes)
                    self._bytes += len(data)
                    return data
        raise FileNotFoundError(name)

    __getitem__ = get
