"""The collision guard's shapes, and its nearest pair over a run."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from pbvs_ros.config.settings import Cell
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain, load_chain
from pbvs_ros.motion.collision.scene import Nearest, Scene
from pbvs_ros.motion.collision.surroundings import Surroundings
from pbvs_ros.recording.reports import plots
from pbvs_ros.recording.trace import Trace

_MOMENTS = 300
_LINK, _CARRIED, _OBSTACLE = (0.7, 0.76, 0.85), (0.3, 0.55, 0.95), (0.95, 0.6, 0.2)
_LIGHT, _EYE = np.array([0.3, -0.5, 0.81]), np.array([0.77, -0.54, 0.34])  # directions
_HALF_VIEW = 0.25  # metres around the tip's path that are shown


@dataclass(frozen=True, eq=False)
class Clearances:
    """The nearest pair at some `times`, with the joints commanded to `positions`."""

    chain: Chain
    scene: Scene
    times: Array
    positions: Array
    pairs: list[Nearest]

    @property
    def closest(self) -> int:
        return int(np.argmin([pair.distance for pair in self.pairs]))

    @property
    def fact(self) -> dict[str, str]:
        pair = self.pairs[self.closest]
        return {f"Least distance, of {pair.names}": f"{1e3 * pair.distance:.1f} mm"}


def measure_clearances(trace: Trace, cell: Cell) -> Clearances | None:
    """None for a cell with no obstacle file."""
    if not (cell.guard.obstacles and trace.commands):
        return None
    scene = Surroundings(chain := load_chain(cell), cell).scene
    times, positions = zip(*trace.commands[:: 1 + len(trace.commands) // _MOMENTS], strict=True)
    pairs = [pair for q in positions if (pair := scene.nearest(q))]
    return Clearances(chain, scene, np.array(times), np.array(positions), pairs) if pairs else None


def distance_plot(run: Clearances, start: float) -> Figure:
    distances = np.maximum([1e3 * pair.distance for pair in run.pairs], 0.1)
    clearance = 1e3 * run.pairs[run.closest].clearance
    return plots.over_time(run.times - start, plots.Series("distance (mm)", distances, clearance))


def shapes_plot(run: Clearances) -> Figure:
    """At the moment of the least distance, with the tip's whole path."""
    figure = Figure((6.4, 4.6), layout="constrained")
    axes = figure.add_subplot(projection="3d", computed_zorder=False, proj_type="ortho")
    motions, pair = run.scene.motions(run.positions[run.closest]), run.pairs[run.closest]
    path = np.array([run.chain.pose(q)[:3, 3] for q in run.positions])
    low = np.minimum(path.min(axis=0) - _HALF_VIEW, (-0.15, -0.15, -0.05))
    high = path.max(axis=0) + _HALF_VIEW
    # Whole pieces are painted in turn, from the lowest fixed one, so a table hides nothing.
    for piece in sorted(
        run.scene.pieces, key=lambda piece: (piece.body > 0, piece.points[:, 2].max())
    ):
        corners = np.clip(se3.transform(motions[piece.body], piece.triangles()), low, high)
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        corners, normals = corners[normals @ _EYE > 0], normals[normals @ _EYE > 0]
        light = normals @ _LIGHT / (np.linalg.norm(normals, axis=1) + 1e-12)
        colour = _LINK if piece.link else _CARRIED if piece.body else _OBSTACLE
        shades = np.outer(0.75 + 0.25 * light, colour)
        axes.add_collection3d(
            Poly3DCollection(corners, facecolors=shades, edgecolors=shades, linewidths=0.2)
        )
    axes.plot(*path.T, color="#1c2430", linewidth=1.4, label="the tip's path", zorder=10)
    axes.plot(*pair.points.T, "o-", color="#d6453d", markersize=4, label=pair.names, zorder=11)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    axes.set(xlabel="x (m)", ylabel="y (m)", zlabel="z (m)")
    axes.set_box_aspect(high - low)
    axes.view_init(*np.degrees([np.arcsin(_EYE[2]), np.arctan2(_EYE[1], _EYE[0])]))
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        axis.set_major_locator(MaxNLocator(4))
    axes.legend(frameon=False, loc="upper left")
    return figure
