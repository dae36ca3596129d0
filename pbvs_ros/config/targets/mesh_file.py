"""Triangles and their grey levels from OBJ, STL, PLY, glTF and Collada files."""

import io
import logging
import warnings
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from pbvs_ros.config.targets.mesh_assets import MeshAssets
from pbvs_ros.config.targets.mesh_bytes import declared_faces, mesh_bytes
from pbvs_ros.errors import InputError
from pbvs_ros.geometry.se3 import Array

MAX_TRIANGLES = 1_000_000
_MAX_TEXELS = 64 << 20
_RAMP = np.arange(256, dtype=np.uint8)[None]  # vertex colours are places in this image


@dataclass(frozen=True, eq=False)
class Texture:
    """Grey `images`, and for each face its image's index (or -1) and its corners' places there.

    A place is `(x, y)` from the image's top left, as shares of its size. Images repeat.
    """

    images: list[Array]
    indices: Array
    places: Array


def read_mesh_file(path: Path) -> tuple[Array, Array, Texture | None]:
    """The vertices, triangles and texture of all the parts in a file, each in its place."""
    parts = _load_parts(path, MeshAssets(path))
    count = sum(len(part.faces) for part, _ in parts)
    if not 0 < count <= MAX_TRIANGLES:
        raise _wrong_count(path, count)
    images: list[Array] = []
    vertices, faces, indices, places, start = [], [], [], [], 0
    for part, placement in parts:
        if part.faces.shape[1:] != (3,) or part.vertices.shape[1:] != (3,):
            raise InputError(f"mesh {path} has a face or a vertex cut short. Export it again.")
        if part.faces.min() < 0 or part.faces.max() >= len(part.vertices):
            raise InputError(f"mesh {path} has a face with an unknown vertex. Export it again.")
        if not (np.abs(part.vertices).max() < 1e15 and np.abs(placement).max() < 1e15):
            raise InputError(f"mesh {path} has a vertex that is not finite. Export it again.")
        vertices.append(np.asarray(part.vertices) @ placement[:3, :3].T + placement[:3, 3])
        faces.append(np.asarray(part.faces) + start)
        start += len(part.vertices)
        painted = _paint(part)
        indices.append(np.full(len(part.faces), len(images) if painted else -1))
        places.append(painted[1] if painted else np.zeros((len(part.faces), 3, 2)))
        images += [painted[0]] if painted else []
    if not any(part.area > 0 for part, _ in parts):
        raise InputError(f"mesh {path} has only triangles with no area. Export it again.")
    texture = Texture(images, np.concatenate(indices), np.concatenate(places)) if images else None
    return np.concatenate(vertices), np.concatenate(faces), texture


def mesh_assets(path: Path) -> dict[str, Path]:
    """The other files that a mesh needs, by the paths from its folder at which it seeks them."""
    _load_parts(path, assets := MeshAssets(path))
    return assets.found


def _load_parts(path: Path, assets: Any) -> list[tuple[Any, Array]]:
    import trimesh  # slow to import, and only mesh targets need it

    data, suffix = mesh_bytes(path), path.suffix.lower()
    if (declared := declared_faces(data, suffix)) > MAX_TRIANGLES:
        raise _wrong_count(path, declared)
    is_collada = suffix == ".dae"
    if is_collada and not find_spec("collada"):
        raise InputError(f"mesh {path} is a Collada file, which needs pycollada. Install that.")
    logging.getLogger("trimesh").setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # An older NumPy only warns of a number such as 1.2.3, and reads a part of it.
            warnings.filterwarnings("error", "string or file could not be read")
            scene: Any = trimesh.load(
                io.BytesIO(data), suffix[1:], resolver=assets, force="scene", process=False
            )
        placed = [scene.graph[node] for node in scene.graph.nodes_geometry]
        parts = [(scene.geometry[name], placement) for placement, name in placed]
        if is_collada:
            parts = [(part, _collada_unit(part) * at) for part, at in parts]
    except Exception as error:  # each of trimesh's parsers fails in its own ways
        reason = (str(error).splitlines() or [type(error).__name__])[0][:100]
        raise InputError(f"mesh {path} cannot be read ({reason}). Export it again.") from None
    parts = [(part, at) for part, at in parts if len(getattr(part, "faces", ()))]
    if 0 < (count := sum(len(part.faces) for part, _ in parts)) < declared:
        raise InputError(f"mesh {path} has {count} of its {declared} faces. Export it again.")
    return parts


def _wrong_count(path: Path, count: int) -> InputError:
    remedy = "Decimate it." if count else "Export it with faces, not as points or lines."
    return InputError(
        f"mesh {path} has {count} triangles, but must have from 1 to {MAX_TRIANGLES}. {remedy}"
    )


def _collada_unit(part: Any) -> float:
    """Metres per unit, by the file's `<unit>`. Its `<up_axis>` is ignored, as it is in RViz."""
    factor, times, _ = (part.units or "").partition("*")  # trimesh writes "0.001 * meters"
    return float(factor) if times else 1.0


def _paint(part: Any) -> tuple[Array, Array] | None:
    """A part's image and its corners' places in it; None if it is of one colour."""
    visual = part.visual
    if visual.kind == "texture":
        material, uv = visual.material, visual.uv
        picture = getattr(material, "image", None) or getattr(material, "baseColorTexture", None)
        if picture is None or uv is None or len(uv) != len(part.vertices):
            return None
        if picture.width * picture.height > _MAX_TEXELS:
            raise InputError(
                f"mesh has a texture of over {_MAX_TEXELS >> 20} megapixels. Shrink it."
            )
        try:
            image = np.array(picture.convert("L"))
        except (OSError, ValueError) as error:
            raise InputError(f"mesh has a damaged texture ({error}). Export it again.") from None
        places = np.nan_to_num(uv[part.faces][..., :2]) * (1, -1) + (0, 1)
        return (image, places) if np.ptp(image) else None
    if visual.kind not in ("vertex", "face"):
        return None
    by_vertex = visual.kind == "vertex"
    colours = visual.vertex_colors[part.faces] if by_vertex else visual.face_colors[:, None]
    grey = np.broadcast_to(colours[..., :3] @ (0.299, 0.587, 0.114), part.faces.shape)
    places = np.stack([(grey + 0.5) / 256, np.full(grey.shape, 0.5)], axis=2)
    return (_RAMP, places) if np.ptp(grey) > 1 else None
