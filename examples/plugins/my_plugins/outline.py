"""A target kind: a flat, dark part on a light ground, known by the corners of its outline."""

import cv2
import numpy as np

from pbvs_ros.errors import InputError
from pbvs_ros.vision.custom_target import CustomTarget
from pbvs_ros.vision.features import Features


class Outline(CustomTarget):
    @classmethod
    def read(cls, content, folder):
        corners = np.array(content.get("corners", []), float)
        if corners.shape[1:] != (2,) or len(corners) < 5:
            raise InputError("corners must list five or more [x, y], in metres, going round.")
        return cls(points=np.column_stack([corners, np.zeros(len(corners))]))

    def find(self, image, camera, expected):
        dark = cv2.threshold(image, 60, 255, cv2.THRESH_BINARY_INV)[1]
        for contour in cv2.findContours(dark, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]:
            corners = cv2.approxPolyDP(contour, 0.02 * cv2.arcLength(contour, True), True)
            if len(corners) == len(self.points) and cv2.contourArea(corners) > 1000:
                stop = (cv2.TERM_CRITERIA_EPS, 0, 0.01)
                pixels = cv2.cornerSubPix(image, np.float32(corners), (4, 4), (-1, -1), stop)
                if features := self._match(pixels[:, 0], camera):
                    return features
        return Features()

    def _match(self, pixels, camera):
        """Number the corners in the one way that fits the outline, seen from its front."""
        model = np.float32(self.points[:, :2])
        if cv2.contourArea(pixels, True) * cv2.contourArea(model, True) < 0:
            pixels = pixels[::-1]
        for shift in range(len(model)):
            rays = camera.rays(turned := np.roll(pixels, shift, axis=0))
            homography, _ = cv2.findHomography(model, rays)
            if homography is not None:
                misses = cv2.perspectiveTransform(model[None], homography)[0] - rays
                if camera.fx * np.abs(misses).max() < 1.5:  # pixels
                    return Features(np.arange(len(model)), turned)
        return Features()

    def picture(self):
        width, size = 2.6 * np.abs(self.points).max(), 1001
        corners = np.rint(self.points[:, :2] / width * size + (size - 1) / 2).astype(np.int32)
        return cv2.fillPoly(np.full((size, size), 220, np.uint8), [corners], 20), width
