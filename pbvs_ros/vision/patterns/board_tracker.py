"""Following chessboards and ChArUco boards."""

from functools import partial

import cv2
import numpy as np

from pbvs_ros.config.targets.boards import CharucoTarget, ChessboardTarget
from pbvs_ros.config.targets.markers import Layout
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.features import Features
from pbvs_ros.vision.patterns.board_edge import shows_edge
from pbvs_ros.vision.patterns.grid_tracker import GridTracker, by_angle
from pbvs_ros.vision.patterns.layouts import LayoutJudge, Verdict
from pbvs_ros.vision.patterns.marker_tracker import follow_markers, refine_markers
from pbvs_ros.vision.patterns.match import PatternMatch
from pbvs_ros.vision.patterns.saddles import measure_saddles

_SEARCH_WIDTH = 800  # pixels to which a larger image is first reduced
_MAX_UNREAD = 30  # frames for which a ChArUco board is followed with its markers blurred
_STRAYS = 0.1  # share of the markers read that may be twins, somewhere off the board
_REACH = 0.35  # squares around a corner that are looked at
_QUICK = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_FAST_CHECK


class _BoardTracker(GridTracker):
    def __init__(self, target: ChessboardTarget, reach: float) -> None:
        super().__init__(target, target.square * np.eye(3)[:2])
        self._reach, self._shades = reach, 1 - 2 * (self._lattice.sum(axis=1) % 2)
        self._first_shade = 0  # 1 if the top-left square is dark, −1 if light, 0 if not yet known

    def _measure(self, image: Array, camera: Camera, guess: Array, ids: Array) -> Features:
        windows = self._windows(camera, guess, self._points[ids])
        corners, shades = measure_saddles(image, windows, self._reach, search=True)
        votes = shades * self._shades[ids]
        good = votes == (self._first_shade or (1 if votes.sum() >= 0 else -1))
        return Features(ids[good], corners[good])

    def _count(self, image: Array, camera: Camera, pose: Array, points: Array) -> int:
        windows = self._windows(camera, pose, points)
        return int(np.count_nonzero(measure_saddles(image, windows, self._reach, search=False)[1]))


class ChessboardTracker(_BoardTracker):
    """The board must be whole to be found, and may then be partly covered or out of view.

    The colour of its top-left square is learned on first sight. Where a half turn changes that
    colour, the board's orientation is certain from then on.
    """

    def __init__(self, target: ChessboardTarget) -> None:
        super().__init__(target, _REACH)
        self._size = target.columns, target.rows

    def _forget_orientation(self) -> None:
        super()._forget_orientation()
        self._first_shade = 0

    def _search(self, image: Array, camera: Camera, reference: Array) -> PatternMatch | None:
        grid = _find_corners(image, self._size)
        if grid is None:
            return None
        right, down = grid[0, -1] - grid[0, 0], grid[-1, 0] - grid[0, 0]
        if right[0] * down[1] <= right[1] * down[0]:  # as if seen from behind
            grid = grid[::-1]
        turned = (np.rot90(grid, k) for k in range(4))
        labelled = (Features(self._all, g.reshape(-1, 2)) for g in turned if g.shape == grid.shape)
        rough = (PatternMatch.solve(self._points, features, camera) for features in labelled)
        for guess in by_angle([match for match in rough if match], reference):
            match = self._follow(image, camera, guess.camera_M_target)
            if match and self._goes_on(image, camera, match):
                self.seen = "Saw a chessboard with more corners than the target file says."
            elif match:
                ids = match.features.ids
                windows = self._windows(camera, match.camera_M_target, self._points[ids])
                _, shades = measure_saddles(image, windows, self._reach, search=True)
                self._first_shade = int(np.sign(shades @ self._shades[ids]))
                return match
        return None


class CharucoTracker(_BoardTracker):
    """Any part of the board will do that shows a marker and four corners off a line.

    Where the file leaves the layout open, one view must first have told the layouts apart.
    """

    def __init__(self, target: CharucoTarget) -> None:
        markers = target.layouts[0].markers
        size = markers.markers[0].size
        symmetric = (target.square - size) / 2 + 0.7 * size / markers.cells.shape[1]
        super().__init__(target, min(symmetric / target.square, _REACH))
        self._board, self._judge = target, LayoutJudge(target.layouts, _STRAYS)
        self._centre, self._unread = target.centre, _MAX_UNREAD
        self._assume(target.layouts[0])

    def _assume(self, layout: Layout) -> None:
        self._layout, self._first_shade = layout, 1 if layout.starts_dark else -1

    def _can_follow(self) -> bool:
        return not self._judge.layout.correction

    def _search(self, image: Array, camera: Camera, reference: Array) -> PatternMatch | None:
        match = self._judge.search(image, camera, reference, partial(self._examine, image, camera))
        self._assume(self._judge.layout)
        self.seen, self._unread = self._judge.seen, 0 if match else self._unread
        return match

    def _examine(self, image: Array, camera: Camera, layout: Layout, rough: Features) -> Verdict:
        """The wrong layout puts the board's edge where the squares go on."""
        self._assume(layout)
        markers = layout.markers
        guess = PatternMatch.solve(
            markers.points, refine_markers(image, camera, markers, rough), camera
        )
        match = self._locate(image, camera, guess.camera_M_target) if guess else None
        if match is None or not self._shows_marker(image, camera, match, match.camera_M_target):
            return Verdict(None)
        has_edge = shows_edge(image, camera, match.camera_M_target, self._board, layout.starts_dark)
        return Verdict(match, self._is_displaced(image, camera, match), has_edge)

    def _is_displaced(self, image: Array, camera: Camera, match: PatternMatch) -> bool:
        return len(match) < len(self._all) and self._goes_on(image, camera, match)

    def _is_anchored(self, image: Array, camera: Camera, match: PatternMatch) -> bool:
        """By a marker. Motion blurs those first, and the board then counts as a chessboard."""
        pose, centre = match.camera_M_target, se3.pose(self._centre)
        if self._shows_marker(image, camera, match, pose):
            self._unread = 0
            return not self._is_displaced(image, camera, match)
        self._unread += 1
        if self._unread > _MAX_UNREAD or not super()._is_anchored(image, camera, match):
            return False
        turns = (se3.pose((0, 0, 0), (0, 0, z, w)) for z, w in ((1, 0), (1, 1), (-1, 1)))
        turned = (pose @ centre @ turn @ se3.inverse(centre) for turn in turns)
        return not any(self._shows_marker(image, camera, match, other) for other in turned)

    def _shows_marker(self, image: Array, camera: Camera, match: PatternMatch, pose: Array) -> bool:
        """Whether a marker is where `pose` puts it. Those among the corners are tried first."""
        markers = self._layout.markers
        centres = markers.points.reshape(-1, 4, 3).mean(axis=1)
        gaps = np.linalg.norm(centres[:, None] - self._points[match.features.ids], axis=2)
        order = np.argsort(np.sort(gaps, axis=1)[:, :4].sum(axis=1))
        return any(
            follow_markers(image, camera, markers, pose, some) for some in (order[:2], order[2:])
        )


def _find_corners(image: Array, size: tuple[int, int]) -> Array | None:
    """A whole board's rough corners, rows × columns × 2, by the quickest way that finds them."""
    scale = min(1.0, _SEARCH_WIDTH / max(image.shape))
    small = cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    if min(small.shape) < 20:
        return None
    found, corners = cv2.findChessboardCorners(small, size, flags=_QUICK)
    if not found:
        found, corners = cv2.findChessboardCornersSB(small, size)
    if not found and scale < 1:
        scale = 1.0
        found, corners = cv2.findChessboardCorners(image, size, flags=_QUICK)
    if not found:
        return None
    return (corners.reshape(size[1], size[0], 2).astype(float) + 0.5) / scale - 0.5
