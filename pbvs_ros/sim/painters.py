"""The painter for each kind of target."""

from pbvs_ros.config.plugins import call_plugin
from pbvs_ros.config.targets.boards import ChessboardTarget
from pbvs_ros.config.targets.dots import DotTarget
from pbvs_ros.config.targets.markers import MarkerTarget
from pbvs_ros.config.targets.mesh import MeshTarget
from pbvs_ros.config.targets.polyhedron import Polyhedron
from pbvs_ros.config.targets.target import Target
from pbvs_ros.sim.canvas import Painter
from pbvs_ros.sim.dot_painter import DotPainter
from pbvs_ros.sim.mesh_painter import MeshPainter
from pbvs_ros.sim.picture_painter import PicturePainter
from pbvs_ros.sim.polyhedron_painter import PolyhedronPainter
from pbvs_ros.sim.tile_painter import TilePainter
from pbvs_ros.vision.custom_target import CustomTarget


def create_painter(target: Target) -> Painter | None:
    """None for a target with no shape of its own: the table's texture is all there is to see."""
    if isinstance(target, CustomTarget):
        picture = call_plugin(f"{type(target).__name__}.picture", target.picture)
        return None if picture is None else PicturePainter(*picture)
    if isinstance(target, DotTarget):
        return DotPainter(target)
    if isinstance(target, Polyhedron):
        return PolyhedronPainter(target)
    if isinstance(target, (MarkerTarget, ChessboardTarget)):
        return TilePainter(target)
    if isinstance(target, MeshTarget):
        return MeshPainter(target)
    return None
