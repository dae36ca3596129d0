"""What RViz shows of the collision guard: the shapes, and the nearest pair."""

import numpy as np
from geometry_msgs.msg import Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain
from pbvs_ros.motion.collision.surroundings import Surroundings
from pbvs_ros.nodes.base import CellNode
from pbvs_ros.nodes.messaging import drawing
from pbvs_ros.nodes.messaging.drawing import GREEN, RED
from pbvs_ros.nodes.messaging.inbox import latched

_CLOSE = 0.005  # metres beyond the clearance within which the nearest pair is red
_BLUE, _ORANGE = ColorRGBA(r=0.3, g=0.6, b=1.0, a=0.35), ColorRGBA(r=1.0, g=0.6, b=0.2, a=0.45)


class ShapeMarkers:
    """Each is made only while someone subscribes."""

    def __init__(self, node: CellNode, chain: Chain, surroundings: Surroundings) -> None:
        self._node, self._chain, self._surroundings = node, chain, surroundings
        self._shapes = node.create_publisher(MarkerArray, "shapes", latched())
        self._nearest, self._pieces = (
            drawing.MarkerTopic(node, "nearest"),
            surroundings.scene.pieces,
        )
        # These two are made once, since they are sent between two ticks.
        self._line = drawing.shape("line", Marker.LINE_LIST, np.empty((0, 3)), GREEN, 0.004)
        self._text = drawing.caption("text", "", drawing.ABOVE_THE_ARM - (0, 0, 0.09), GREEN)

    def show_shapes(self) -> None:
        """Those of the URDF and the file, once. It takes too long to do between two ticks."""
        if not (self._pieces and self._shapes.get_subscription_count()):
            return
        chain, markers = self._chain, []
        links = {depth: link for link, depth in chain.depths.items()} | {0: chain.base}
        for index, piece in enumerate(self._pieces):
            link, scale = links[piece.body], Vector3(x=1.0, y=1.0, z=1.0)
            link_M_base = se3.inverse(self._surroundings.bodies.locate(link)[1][0])
            marker = Marker(header=Header(frame_id=link), type=Marker.TRIANGLE_LIST, scale=scale)
            corners = se3.transform(link_M_base, piece.triangles().reshape(-1, 3))
            marker.points = drawing.to_points(corners)
            marker.ns, marker.id, marker.frame_locked = piece.name, index, True
            marker.color = _BLUE if piece.link else _ORANGE
            # Faces with colours of their own are not lit. Lit, the far ones show as dark blotches.
            marker.colors = [marker.color] * (len(corners) // 3)
            markers.append(marker)
        self._shapes.publish(MarkerArray(markers=markers))
        self._pieces = ()

    def show_nearest(self, q: Array) -> None:
        if self._nearest.is_due() and (pair := self._surroundings.scene.nearest(q)):
            line, text = self._line, self._text
            line.color = text.color = RED if pair.distance < pair.clearance + _CLOSE else GREEN
            line.points = drawing.to_points(pair.points)
            text.text = f"{pair.names}: {1e3 * pair.distance:.0f} mm"
            self._nearest.send([line, text], self._node.now(), self._chain.base)
