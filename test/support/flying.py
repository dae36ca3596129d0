"""A free camera that servos on images of plates at several heights, or of a few blobs."""

from collections import deque

import cv2
import numpy as np

from pbvs_ros.control.law import straight_twist
from pbvs_ros.estimation import View
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.vision.features import Features

CAMERA = Camera(480, 360, 450.0, 450.0, 240.0, 180.0)
MATRIX = np.array([[450.0, 0, 240], [0, 450, 180], [0, 0, 1]])
TEXEL = 0.001


def speckle(random, side):
    layers = [cv2.resize(random.normal(size=(side // k,) * 2), (side,) * 2) for k in (5, 12, 30)]
    return np.clip(128 + 40 * sum(layers), 1, 255).astype(np.uint8)


def table(seed=0, heights=()):
    """Plates, lowest first, each as its picture and its centre. Up is −z."""
    random = np.random.default_rng(seed)
    places = [(-0.09, -0.05), (0.08, 0.06), (0.07, -0.07), (-0.06, 0.07)]
    raised = [(speckle(random, 90), (*xy, -h)) for xy, h in zip(places, heights, strict=False)]
    return [(speckle(random, 1400), (0, 0, 0)), *raised]


def blobs(points, ground=30, level=220):
    picture = np.full((1400, 1400), ground, np.uint8)
    for x, y in np.array(points)[:, :2] / TEXEL + 700:
        cv2.circle(picture, (round(x), round(y)), 10, level, -1, cv2.LINE_AA)
    return [(picture, (0, 0, 0))]


class Flight:
    """The camera makes `obedience` times each command, two frames late. `pose` is the truth."""

    def __init__(self, plates, camera_M_scene, obedience=1.0):
        self.plates, self.pose, self.obedience = plates, camera_M_scene, obedience
        self.stamp = 0.0
        self.light = 1.0
        self.random = np.random.default_rng(1)
        self._twists = deque([np.zeros(6)] * 2, maxlen=2)

    def view(self):
        image, size = np.full((360, 480), 30, np.uint8), (480, 360)
        for picture, centre in self.plates:
            half = TEXEL * len(picture) / 2
            corner = se3.transform(self.pose, np.subtract(centre, (half, half, 0)))
            plane = MATRIX @ np.column_stack([TEXEL * self.pose[:3, :2], corner])
            cv2.warpPerspective(picture, plane, size, image, borderMode=cv2.BORDER_TRANSPARENT)
        image = self.light * cv2.GaussianBlur(image, (0, 0), 0.7)
        noise = 2 * self.random.standard_normal(image.shape, np.float32)
        image = cv2.convertScaleAbs(image + noise)
        self.stamp += 1 / 20
        return View(self.stamp, Features(), CAMERA, image=image, twist=self._twists[-1])

    def look(self, estimator):
        """The estimated `camera_M_target`, or None."""
        estimate = estimator.correct(self.view())
        return estimate and estimate.base_M_target

    def teach(self, estimator):
        estimator.teach(goal := self.look(estimator))
        return goal

    def servo(self, estimator, goal, seconds):
        for _ in range(round(20 * seconds)):
            seen = self.look(estimator)
            twist = np.zeros(6) if seen is None else straight_twist(seen, goal, 1.8)
            motion = se3.plus(np.eye(4), self.obedience * self._twists[0] / 20)
            self.pose = se3.inverse(motion) @ self.pose
            self._twists.append(se3.saturate(twist, 0.2, 0.7))
