"""What RViz shows of the collision guard: the shapes, and the nearest pair."""

import math

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain
from pbvs_ros.motion.collision.surroundings import Surroundings
from pbvs_ros.nodes.base import CellNode
from pbvs_ros.nodes.messaging import convert
from pbvs_ros.nodes.messaging.inbox import latched

_PERIOD = 0.1
_CLOSE = 0.005  # metres beyond the clearance within which the nearest pair is red
_BLUE, _ORANGE = ColorRGBA(r=0.3, g=0.6, b=1.0, a=0.3), ColorRGBA(r=1.0, g=0.6, b=0.2, a=0.6)
_RED, _GREEN = ColorRGBA(r=1.0, g=0.2, b=0.2, a=1.0), ColorRGBA(r=0.4, g=0.9, b=0.4, a=1.0)


class ShapeMarkers:
    """Each is made only while someone subscribes."""

    def __init__(self, node: CellNode, chain: Chain, surroundings: Surroundings) -> None:
        self._node, self._chain, self._surroundings = node, chain, surroundings
        self._shapes = node.create_publisher(MarkerArray, "shapes", latched())
        self._nearest = node.create_publisher(MarkerArray, "nearest", 1)
        self._pieces, self._shown = surroundings.scene.pieces, -math.inf
        self._line = self._marker("line", Marker.LINE_LIST, chain.base, Vector3(x=0.004))
        self._text = self._marker("text", Marker.TEXT_VIEW_FACING, chain.base, Vector3(z=0.03))
        self._line.lifetime.sec = self._text.lifetime.sec = 1

    def show_shapes(self) -> None:
        """Those of the URDF and the file, once. It takes too long to do between two ticks."""
        if not (self._pieces and self._shapes.get_subscription_count()):
            return
        chain, markers = self._chain, []
        links = {depth: link for link, depth in chain.depths.items()} | {0: chain.base}
        for index, piece in enumerate(self._pieces):
            link, scale = links[piece.body], Vector3(x=1.0, y=1.0, z=1.0)
            link_M_base = se3.inverse(self._surroundings.bodies.locate(link)[1][0])
            marker = self._marker(piece.name, Marker.TRIANGLE_LIST, link, scale)
            marker.points = _points(se3.transform(link_M_base, piece.triangles().reshape(-1, 3)))
            marker.id, marker.frame_locked = index, True
            marker.color = _BLUE if piece.link else _ORANGE
            markers.append(marker)
        self._shapes.publish(MarkerArray(markers=markers))
        self._pieces = ()

    def show_nearest(self, q: Array) -> None:
        if abs((now := self._node.steady()) - self._shown) < _PERIOD:
            return
        self._shown, line, text = now, self._line, self._text
        if self._nearest.get_subscription_count() and (pair := self._surroundings.scene.nearest(q)):
            is_close = pair.distance < pair.clearance + _CLOSE
            line.color = text.color = _RED if is_close else _GREEN
            line.points = _points(pair.points)
            text.pose.position = line.points[0]
            text.text = f"{pair.names}: {1e3 * pair.distance:.0f} mm"
            self._nearest.publish(MarkerArray(markers=[line, text]))

    @staticmethod
    def _marker(name: str, kind: int, frame: str, scale: Vector3) -> Marker:
        return Marker(header=Header(frame_id=frame), ns=name, type=kind, scale=scale)


def _points(points: Array) -> list[Point]:
    return [convert.to_xyz(Point, point) for point in np.asarray(points)]
