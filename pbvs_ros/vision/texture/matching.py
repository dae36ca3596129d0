"""A rough homography from a reference image to one that was taken far from it."""

import math
from functools import cached_property
from itertools import combinations

import cv2
import numpy as np

from pbvs_ros.geometry.se3 import Array

_SPOTS = (4, 12)  # fewest and most blobs of a sparse scene
_SEARCH_PIXELS = 480 * 360  # larger images are shrunk to this before a search


def warp(homography: Array, pixels: Array) -> Array:
    """Pixels, one a row, through a homography."""
    return cv2.perspectiveTransform(pixels[None].astype(float), homography)[0]


class SiftMatcher:
    """For natural texture."""

    def __init__(self, image: Array) -> None:
        self._image = image

    @cached_property
    def _reference(self) -> tuple[Array, Array]:
        return _describe(self._image)

    def match(self, image: Array, last: Array) -> Array | None:
        (ours, our_looks), (theirs, their_looks) = self._reference, _describe(image)
        if min(len(ours), len(theirs)) < 6:
            return None
        nearest = cv2.BFMatcher().knnMatch(our_looks, their_looks, k=2)
        pairs = {a.trainIdx: a.queryIdx for a, b in nearest if a.distance < 0.8 * b.distance}
        if len(pairs) < 6:
            return None
        tolerance = 0.01 * math.sqrt(image.size)
        homography, agree = cv2.findHomography(
            ours[list(pairs.values())], theirs[list(pairs)], cv2.RANSAC, tolerance
        )
        return homography if homography is not None and agree.sum() >= 6 else None


class BlobMatcher:
    """For a few blobs that look alike, and that only their layout tells apart."""

    def __init__(self, spots: Array) -> None:
        self._spots = spots
        quads = (_around(quad) for quad in combinations(spots[:, :2], 4))
        self._quad = max(quads, key=cv2.contourArea)

    def match(self, image: Array, last: Array) -> Array | None:
        """Of the matches that place most blobs, the one that is least skewed and turned."""
        spots, best, best_score = find_spots(image), None, -math.inf
        ours, before = self._spots[:, :2], warp(last, self._quad)
        for quad in map(_around, combinations(spots[:, :2], 4)):
            for shift in range(4):
                turned = np.roll(quad, shift, axis=0)
                homography = cv2.getPerspectiveTransform(self._quad, turned)
                gaps = np.linalg.norm(warp(homography, ours)[:, None] - spots[:, :2], axis=2)
                placed = (gaps < spots[:, 2]).any(axis=0).sum()
                if placed > best_score:
                    score = placed - math.tanh(_strain(before, turned) / 4)
                    if score > best_score:
                        best, best_score = homography, score
        return best


def find_spots(image: Array) -> Array:
    """Rows of x, y and radius of the blobs on a plain ground; none if they are not just a few."""
    smooth = cv2.GaussianBlur(image, (0, 0), 1.0)
    ground = int(np.median(smooth[::8, ::8]))
    contrast = cv2.absdiff(smooth, np.full_like(smooth, ground))
    mask = contrast > max(20, contrast.max() // 2)
    _, _, stats, centres = cv2.connectedComponentsWithStats(mask.astype(np.uint8))
    corner, size, area = stats[:, :2], stats[:, 2:4], stats[:, 4]
    is_whole = (corner > 0).all(axis=1) & (corner + size < image.shape[::-1]).all(axis=1)
    good = is_whole & (area >= 9) & (size.max(axis=1) < min(image.shape) / 4)
    spots = np.column_stack([centres, size.max(axis=1) / 2])[good]
    return spots if _SPOTS[0] <= len(spots) <= _SPOTS[1] else spots[:0]


def _describe(image: Array) -> tuple[Array, Array]:
    scale = min(1.0, math.sqrt(_SEARCH_PIXELS / image.size))
    small = cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    points, looks = cv2.SIFT_create(800, contrastThreshold=0.02).detectAndCompute(small, None)
    return (np.array([point.pt for point in points]) + 0.5) / scale - 0.5, looks


def _around(points: tuple[Array, ...]) -> Array:
    """The points in their order around their centre, which a change of view keeps."""
    quad = np.array(points, np.float32)
    x, y = (quad - quad.mean(axis=0)).T
    return quad[np.arctan2(y, x).argsort()]


def _strain(before: Array, after: Array) -> float:
    """How far one quadrilateral is from another, scaled: in shape, and a little in its turn."""
    a, b = ((quad - quad.mean(axis=0)) @ (1, 1j) for quad in (before, after))
    likeness = np.vdot(a, b) / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-12)
    return float(5 * math.sqrt(max(0.0, 1 - abs(likeness) ** 2)) + 0.3 * abs(np.angle(likeness)))
