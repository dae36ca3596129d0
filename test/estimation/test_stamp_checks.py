import numpy as np
from support.scenes import CAMERA, pose

from pbvs_ros.estimation import View
from pbvs_ros.estimation.timing.stamp_checks import FrameCheck
from pbvs_ros.vision.features import Features


def test_a_frozen_camera_stays_frozen_until_its_features_really_move():
    check, pixels = FrameCheck(), np.array([[100.0, 100], [200, 100], [200, 200], [100, 200]])
    shifts = [0, 0, 0, 0, 0, 0.02, 0.02, 3]
    views = (
        View(k / 30, Features(np.arange(4), pixels + shift), CAMERA, pose(0.01 * k))
        for k, shift in enumerate(shifts)
    )
    assert [bool(check.problem(view)) for view in views] == [False, *[True] * 6, False]
