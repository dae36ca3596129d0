"""The published covariance of a small tag covers its true error, and no more than need be."""

from dataclasses import replace

import numpy as np
import pytest

from pbvs_ros.config.target_file import cell_target
from pbvs_ros.estimation import Setup, View
from pbvs_ros.estimation.perception import Perception
from pbvs_ros.experiments.envelope.cells import TagCell
from pbvs_ros.geometry import se3
from pbvs_ros.sim.loop import calibration
from pbvs_ros.sim.render import Renderer
from pbvs_ros.sim.scenario import Optics, Placement
from pbvs_ros.vision.features import Features

WEBCAM = Optics(gamma=2.2, jpeg=70, surround=48)


def sightings(folder, pixels, tilt, optics):
    """The error and its claimed deviations, after half a second at each of several places."""
    cell = TagCell(size=pixels * 0.5 / optics.focal).build(folder)[0]
    target, random = cell_target(cell), np.random.default_rng(pixels)
    renderer, camera = Renderer(optics, target), calibration(optics)
    for _ in range(8):
        turn = (tilt, 0, random.uniform(-0.3, 0.3))
        truth = Placement((*random.uniform(-0.01, 0.01, 2), 0.5), turn).pose
        perception = Perception(Setup(target, cell))
        for frame in range(15):
            view = View(frame / 30, Features(), camera, image=renderer.render([truth]))
            estimate = perception.see([view])[1]
        yield se3.minus(estimate.base_M_target, truth), np.sqrt(estimate.covariance.diagonal()[:6])


@pytest.mark.parametrize(
    ("pixels", "tilt"), [(25, 0.0), (25, 0.15), (25, 0.5), (60, 0.0), (150, 0)]
)
def test_the_error_is_within_three_deviations(tmp_path, pixels, tilt):
    errors, deviations = np.array(list(sightings(tmp_path, pixels, tilt, WEBCAM))).swapaxes(0, 1)
    assert (np.abs(errors) < 3 * deviations).all()
    assert np.abs(errors[:, 3:5] / deviations[:, 3:5]).max() > 0.2


@pytest.mark.parametrize("gamma", [1.0, 2.2])
def test_neither_gamma_nor_blur_changes_a_tags_distance(tmp_path, gamma):
    optics = replace(WEBCAM, gamma=gamma, jpeg=0)
    for pixels in (25, 60):
        assert max(abs(error[2]) for error, _ in sightings(tmp_path, pixels, 0.0, optics)) < 0.0015
