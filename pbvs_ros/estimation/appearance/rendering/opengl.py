"""The back end that renders and reduces on an OpenGL 4.3 device, with no display."""

from typing import Any

import numpy as np

from pbvs_ros.errors import InputError
from pbvs_ros.estimation.appearance.images.window import NEAR, Window
from pbvs_ros.estimation.appearance.model import Model
from pbvs_ros.estimation.appearance.patches.term import SIZE, Patches
from pbvs_ros.estimation.appearance.rendering import shaders
from pbvs_ros.geometry.se3 import Array

_SIDE = 1024  # of the frame buffer, which holds any window
_KEPT = 48  # images and templates that stay on the device


class OpenGlBackend:
    """An image or a template is uploaded once. An iteration then reads back 44 numbers."""

    is_threaded = False

    def __init__(self, model: Model) -> None:
        self._radius = model.radius
        self._context = _open_context()
        self._uploads: dict[int, tuple[Array, Any]] = {}
        with self._context as gl:
            self._program = gl.program(
                vertex_shader=shaders.VERTEX, fragment_shader=shaders.FRAGMENT
            )
            vertices = gl.buffer(model.vertices[model.faces].astype("f4").tobytes())
            self._mesh = gl.vertex_array(self._program, [(vertices, "3f", "point")])
            colour = gl.renderbuffer((_SIDE, _SIDE), 1, dtype="f4")
            self._frame = gl.framebuffer(colour, gl.depth_renderbuffer((_SIDE, _SIDE)))
            self._reducer = gl.compute_shader(shaders.REDUCE)
            self._sums = gl.buffer(reserve=44 * 4)
            gl.enable(gl.DEPTH_TEST)
        # Drivers finish compiling at the first use.
        self.render(np.eye(4), np.ones(4), (8, 8))
        patches = Patches(0, np.ones((1, 6, SIZE)), np.ones((1, 2, 7)))
        self.reduce(patches, Window([np.ones((8, 8))], np.ones(4)), np.eye(4)[:3], 1.0, 1.0)

    def render(self, camera_M_body: Array, pinhole: Array, shape: tuple[int, int]) -> Array:
        (height, width), (fx, fy, cx, cy) = shape, pinhole
        near = max(NEAR, camera_M_body[2, 3] - 1.01 * self._radius)
        far = max(2 * near, camera_M_body[2, 3] + 1.01 * self._radius)
        frustum = [  # (4), with the centre of the first pixel at (0, 0)
            [2 * fx / width, 0, (2 * cx + 1) / width - 1, 0],
            [0, 2 * fy / height, (2 * cy + 1) / height - 1, 0],
            [0, 0, (far + near) / (far - near), -2 * far * near / (far - near)],
            [0, 0, 1, 0],
        ]
        viewport = (0, 0, width, height)
        with self._context:
            self._program["projection"].write((frustum @ camera_M_body).T.astype("f4").tobytes())
            self._frame.viewport = viewport
            self._frame.use()
            self._frame.clear(viewport=viewport)
            self._mesh.render()
            pixels = self._frame.read(viewport, components=1, dtype="f4")
        return np.frombuffer(pixels, "f4").reshape(shape).astype(np.int32) - 1

    def reduce(
        self, patches: Patches, window: Window, projection: Array, noise: float, cutoff: float
    ) -> tuple[Array, int, int]:
        image = window.levels[patches.level]
        reducer = self._reducer
        with self._context as gl:
            for binding, array in enumerate((patches.samples, patches.axes, image)):
                self._uploaded(array).bind_to_storage_buffer(binding)
            self._sums.bind_to_storage_buffer(3)
            matrix = np.vstack([projection, np.zeros(4)])
            reducer["projection"].write(matrix.T.astype("f4").tobytes())
            reducer["size"].value = image.shape[::-1]
            reducer["count"].value = len(patches.samples)
            reducer["noise"].value = noise
            reducer["cutoff"].value = cutoff
            reducer.run()
            gl.memory_barrier()
            sums = np.frombuffer(self._sums.read(), "f4").astype(float)
        return sums[:42].reshape(6, 7), round(sums[42]), round(sums[43])

    def _uploaded(self, array: Array) -> Any:
        """The array's buffer. The array is kept with it, so that no other can take its id."""
        entry = self._uploads.pop(id(array), None)
        if entry is None:
            content = np.nan_to_num(array, nan=-1e9).astype("f4").tobytes()
            entry = array, self._context.buffer(content)
        self._uploads[id(array)] = entry
        if len(self._uploads) > _KEPT:
            self._uploads.pop(next(iter(self._uploads)))[1].release()
        return entry[1]


def _open_context() -> Any:
    try:
        import moderngl

        context = moderngl.create_context(require=430, standalone=True, backend="egl")  # type: ignore
    except Exception as error:  # ModernGL raises nothing narrower
        raise InputError(
            f'appearance.backend "opengl" cannot start ({error}). Install moderngl and an EGL '
            'driver for OpenGL 4.3 (libegl1, libgl1-mesa-dri), or choose "cpu".'
        ) from None
    context.__exit__(None, None, None)  # so that any thread may take it
    return context
