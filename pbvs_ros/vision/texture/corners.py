"""Following the corners of one reference image through later images."""

import math

import cv2
import numpy as np

from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.texture.matching import BlobMatcher, SiftMatcher, find_spots, warp

_CORNERS = 100
_WINDOW = 17  # side of a corner's patch (px)
_LIKENESS = 0.8  # least correlation of a patch with the reference's
_SEARCH_PERIOD = 0.25  # seconds between searches of the whole image
_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 20, 0.005)


class CornerTracker:
    """KLT from the reference image itself, so that nothing drifts and hidden corners come back.

    Each image is first warped onto the reference by the last homography, which undoes turns and
    changes of scale; KLT finds the motion and parallax that remain. In a scene of only a few blobs,
    the `pixels` are their centres.
    """

    def __init__(self, image: Array) -> None:
        corners, spots = _find_corners(image), find_spots(image)
        reach = np.linalg.norm(corners[:, None] - spots[:, :2], axis=2) - 1.5 * spots[:, 2]
        self._matcher: BlobMatcher | SiftMatcher
        if len(spots) and (reach.min(axis=1) < 6).sum() >= 0.8 * len(corners):
            self.pixels, self._matcher, self._least = spots[:, :2], BlobMatcher(spots), 4
            self._window = max(_WINDOW, 2 * int(1.2 * spots[:, 2].max()) + 9)
        else:
            self.pixels = corners if len(corners) >= 8 else corners[:0]
            self._matcher, self._least, self._window = SiftMatcher(image), 8, _WINDOW
        self._image = self._detail(image, 1.0)
        self._patches = _patches(self._image, self.pixels, self._window) if len(self.pixels) else 0
        self._homography, self._parallax, self._gain = np.eye(3), np.zeros_like(self.pixels), 1.0
        self._is_lost, self._searched = True, -math.inf

    def track(self, image: Array, stamp: float) -> Array:
        """Where the `pixels` are in this image, n×2, and NaN for those that are not found."""
        found = None
        if not self._is_lost or isinstance(self._matcher, SiftMatcher):
            found = self._follow(image, self._homography, self._parallax, 0.5 * self._is_lost)
        if found is None and abs(stamp - self._searched) >= _SEARCH_PERIOD * self._is_lost:
            self._searched = stamp
            homography = self._matcher.match(image, self._homography)
            if homography is not None:
                found = self._follow(image, homography, 0 * self._parallax, 0.0)
        if found is not None and self._is_lost:  # again, now that the warp is right
            found = self._follow(image, self._homography, self._parallax, 0.0)
        self._is_lost = found is None
        return np.full_like(self.pixels, np.nan) if found is None else found

    def _follow(
        self, image: Array, homography: Array, parallax: Array, share: float
    ) -> Array | None:
        """One pass of KLT. It fails unless a `share` of the corners in view, or a fifth, agree."""
        flags, size = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, self._image.shape[::-1]
        warped = cv2.warpPerspective(image, homography, size, None, flags, cv2.BORDER_REPLICATE)
        warped = self._detail(warped, self._gain)
        moved, status, _ = cv2.calcOpticalFlowPyrLK(
            self._image,
            warped,
            self.pixels.astype(np.float32),
            (self.pixels + parallax).astype(np.float32),
            winSize=(self._window, self._window),
            maxLevel=3,
            criteria=_STOP,
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        )
        patches, found = _patches(warped, moved, self._window), warp(homography, moved)
        contrasts = np.sqrt([np.sum(np.square(p), axis=1) + 1.0 for p in (self._patches, patches)])
        is_alike = (patches * self._patches).sum(axis=1) > _LIKENESS * contrasts.prod(axis=0)
        margin = self._window / 2
        in_view = ((found > margin) & (found < np.array(image.shape[::-1]) - margin)).all(axis=1)
        good = in_view & is_alike & status.ravel().astype(bool)
        if good.sum() < max(self._least, max(share, 0.2) * in_view.sum()):
            return None
        method = cv2.RANSAC if good.sum() > 8 else 0
        fitted, agree = cv2.findHomography(self.pixels[good], found[good], method, 8.0)
        if fitted is None or not np.linalg.det(fitted) > 1e-6 or agree.sum() < self._least:
            return None
        gaps = np.linalg.norm(self.pixels[:, None] - self.pixels[good], axis=2)
        offsets = warp(np.linalg.inv(fitted), found[good]) - self.pixels[good]
        self._homography, self._parallax = fitted, offsets[gaps.argmin(axis=1)]
        gain = self._gain * np.median(contrasts[0, good] / contrasts[1, good])
        self._gain = float(np.clip(gain, 0.25, 4.0))
        return np.where(good[:, None], found, np.nan)

    def _detail(self, image: Array, gain: float) -> Array:
        """The image less its local mean, which the lighting changes."""
        mean = cv2.blur(image, (2 * self._window + 1,) * 2)
        return cv2.addWeighted(image, 0.6 * gain, mean, -0.6 * gain, 128)


def _find_corners(image: Array) -> Array:
    """Shi and Tomasi's corners, spread over the image, without those that are only noise."""
    smooth, mask = cv2.GaussianBlur(image, (0, 0), 1.0), np.zeros_like(image)
    mask[_WINDOW:-_WINDOW, _WINDOW:-_WINDOW] = 1
    spacing = 0.035 * math.sqrt(image.size)
    corners = cv2.goodFeaturesToTrack(smooth, _CORNERS, 0.01, spacing, mask=mask, blockSize=7)
    if corners is None:
        return np.empty((0, 2))
    corners = corners.reshape(-1, 2).astype(float)
    return corners[_patches(smooth, corners, _WINDOW).std(axis=1) > 3]


def _patches(image: Array, centres: Array, window: int) -> Array:
    """9×9 samples of the window around each centre, less their mean, one patch a row."""
    steps = np.linspace(-0.5, 0.5, 9) * (window - 1)
    grid = centres[:, None] + np.stack(np.meshgrid(steps, steps), axis=2).reshape(-1, 2)
    samples = cv2.remap(image, grid.astype(np.float32), None, cv2.INTER_LINEAR).astype(float)
    return samples - samples.mean(axis=1, keepdims=True)
