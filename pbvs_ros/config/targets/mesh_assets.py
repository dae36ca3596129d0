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
            is_allowed = plain.lower().endswith(_SUFFIXES)  # outside the mesh's own folder
            places = [relative] * (is_allowed or not relative.startswith(".."))
            for place in (*places, *[plain] * is_allowed, Path(plain).name):
                if os.path.isfile(path := self._folder / place):
                    self.found[relative if places else place] = path
                    data = read_bytes(path, _MAX_BYTES - self._bytes)
                    self._bytes += len(data)
                    return data
        raise FileNotFoundError(name)

    __getitem__ = get
