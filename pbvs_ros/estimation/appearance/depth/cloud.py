"""Points with normals, from a depth image and from the mesh."""

import math

import cv2
import numpy as np

from pbvs_ros.estimation.appearance.depth.term import DepthImage, tolerance
from pbvs_ros.estimation.appearance.model import Model
from pbvs_ros.estimation.appearance.rendering.raster import rasterise
from pbvs_ros.estimation.appearance.work import Work
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.se3 import Array

_COLUMNS = 160  # of the grid on which a depth image is read
_VIEWS, _SIZE = 24, 56  # renderings of the mesh, and their pixels across
_PLANES = 24  # tries at finding a plane


def mesh_cloud(model: Model, step: float) -> Work[Array]:
    """Rows of a body point and its outward normal, smoothed over `step` metres as a scene's are.

    They come from renderings all around, so neither winding nor inner faces matter.
    """
    pinhole = np.array([1.9, 1.9, 0.5, 0.5]) * _SIZE
    rays = _pixels(np.arange(_SIZE), np.arange(_SIZE)).reshape(_SIZE, _SIZE, 2)
    rays = (rays - pinhole[2:]) / pinhole[:2]
    clouds = []
    for index in range(_VIEWS):
        tilt, around = math.acos(1 - (2 * index + 1) / _VIEWS), 2.39996 * index
        turn = se3.exp_rotation(np.array([tilt, 0, 0])) @ se3.exp_rotation(np.array([0, 0, around]))
        camera_M_body = se3.compose(turn, (0, 0, 4 * model.radius))
        nearness, seen = np.zeros((_SIZE, _SIZE), np.float32), np.zeros((_SIZE, _SIZE), np.int32)
        rasterise(model.vertices, model.faces, camera_M_body, pinhole, nearness, seen)
        depths = 1 / np.where(nearness > 0, nearness, np.nan).astype(float)
        cloud = _with_normals(rays, depths, step, pinhole[0]).reshape(-1, 6)
        cloud = cloud[np.isfinite(cloud[:, 3])]
        clouds.append(
            np.hstack([(cloud[:, :3] - camera_M_body[:3, 3]) @ turn, cloud[:, 3:] @ turn])
        )
        yield model.cost + 1
    return np.vstack(clouds)


def scene_cloud(image: DepthImage, step: float, size: float) -> Work[tuple[Array, Array]]:
    """Rows of a point and its normal in the sensor's frame, and the depth image that they are from.

    Both are without the planes that are larger than `size`, such as the table and the walls.
    """
    camera = image.camera
    stride = max(1, round(camera.width / _COLUMNS))
    columns, rows = (np.arange(stride // 2, n, stride) for n in (camera.width, camera.height))
    rays = camera.rays(_pixels(columns, rows)).reshape(len(rows), len(columns), 2)
    depths = image.metres[np.ix_(rows, columns)].astype(float)
    depths[~(depths > 0) | (depths > camera.fx / stride * size / 6)] = np.nan  # too far to be seen
    grid = _with_normals(rays, depths, step, camera.fx / stride)
    yield 4
    is_left, is_plane = np.isfinite(grid[..., 3]), np.zeros(depths.shape, bool)
    random = np.random.default_rng(0)
    for _ in range(_PLANES):
        if (left := np.flatnonzero(is_left)).size:
            plane = _plane_around(grid, random.choice(left))
            is_left &= ~plane
            if plane.any() and np.linalg.norm(np.ptp(grid[plane][:, :3], axis=0)) > 1.5 * size:
                is_plane |= plane
            yield 0.6
    mask = is_plane.repeat(stride, axis=0).repeat(stride, axis=1)
    metres = image.metres.copy()
    metres[: mask.shape[0], : mask.shape[1]][mask[: camera.height, : camera.width]] = 0
    return grid[np.isfinite(grid[..., 3]) & ~is_plane], metres


def thin(cloud: Array, step: float) -> Array:
    """One point in each cube of side `step`, for each way that the surface faces there."""
    cells = np.floor(cloud[:, :3] / step).astype(np.int64) % 65536
    axis = np.abs(cloud[:, 3:]).argmax(axis=1)
    facing = 2 * axis + (cloud[np.arange(len(cloud)), 3 + axis] > 0)
    keys = ((cells[:, 0] * 65536 + cells[:, 1]) * 65536 + cells[:, 2]) * 6 + facing
    order = np.argsort(np.square(cloud[:, :3] / step % 1 - 0.5).sum(axis=1))  # central ones first
    return cloud[order[np.unique(keys[order], return_index=True)[1]]]


def _pixels(columns: Array, rows: Array) -> Array:
    return np.stack(np.meshgrid(columns, rows), axis=2).reshape(-1, 2).astype(float)


def _plane_around(grid: Array, seed: int) -> Array:
    """The connected cells of the grid that lie in the plane of one of them."""
    point, normal = np.split(grid.reshape(-1, 6)[seed], 2)
    limit = 0.3 * tolerance(point[2])
    for _ in range(3):
        labels = cv2.connectedComponents(_in_plane(grid, point, normal, limit))[1]
        plane = (labels == labels.flat[seed]) & (labels > 0)
        if np.count_nonzero(plane) < 30:
            break
        points = grid[plane][::3, :3]
        point = points.mean(axis=0)
        normal = np.ascontiguousarray(np.linalg.eigh(np.cov(points.T))[1][:, 0])
    return plane  # type: ignore[no-any-return]


@kernel
def _in_plane(grid: Array, point: Array, normal: Array, limit: float) -> Array:
    mask = np.zeros(grid.shape[:2], np.uint8)
    for v in range(grid.shape[0]):
        for u in range(grid.shape[1]):
            height = cosine = 0.0
            for k in range(3):
                height += (grid[v, u, k] - point[k]) * normal[k]
                cosine += grid[v, u, 3 + k] * normal[k]
            mask[v, u] = abs(height) < limit and abs(cosine) > 0.8
    return mask


@kernel
def _with_normals(rays: Array, depths: Array, radius: float, focal: float) -> Array:
    """For each cell its point, and the normal of a plane through its neighbours; NaN for none."""
    height, width = depths.shape
    grid = np.full((height, width, 6), np.nan)
    for v in range(height):
        for u in range(width):
            z = depths[v, u]
            if not (z > 0 and math.isfinite(rays[v, u, 0])):
                continue
            x, y = rays[v, u, 0] * z, rays[v, u, 1] * z
            reach = min(max(int(0.7 * radius * focal / z + 0.5), 1), 4)
            gap = 3 * reach * z / focal
            n = sx = sy = sz = xx = xy = yy = xz = yz = 0.0
            for i in range(max(v - reach, 0), min(v + reach + 1, height)):
                for j in range(max(u - reach, 0), min(u + reach + 1, width)):
                    c = depths[i, j] - z
                    if abs(c) < gap:
                        a, b = rays[i, j, 0] * (z + c) - x, rays[i, j, 1] * (z + c) - y
                        n, sx, sy, sz = n + 1, sx + a, sy + b, sz + c
                        xx, xy, yy, xz, yz = (
                            xx + a * a,
                            xy + a * b,
                            yy + b * b,
                            xz + a * c,
                            yz + b * c,
                        )
            if n < 0.55 * (2 * reach + 1) ** 2:
                continue
            xx, xy, yy = xx - sx * sx / n, xy - sx * sy / n, yy - sy * sy / n
            xz, yz = xz - sx * sz / n, yz - sy * sz / n
            nx, ny, nz = xz * yy - yz * xy, yz * xx - xz * xy, xy * xy - xx * yy
            length = math.sqrt(nx * nx + ny * ny + nz * nz)
            length = length if nx * x + ny * y + nz * z < 0 else -length
            for k, value in enumerate((x, y, z, nx / length, ny / length, nz / length)):
                grid[v, u, k] = value
    return grid
