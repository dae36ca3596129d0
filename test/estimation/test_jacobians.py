"""Every analytic derivative, against central differences."""

import numpy as np
import pytest
from support.cells import sim_cell, write_cell
from support.scenes import CAMERA, RAISED, pose

from pbvs_ros.config.cell import load_cell
from pbvs_ros.control.law import servo_twist
from pbvs_ros.estimation import Estimate
from pbvs_ros.estimation.kalman.orientation import CHARTS
from pbvs_ros.estimation.kalman.segments import SegmentSighting, describe
from pbvs_ros.geometry import pnp, se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.kinematics.chain import load_chain

POSE = pose(0.03, -0.02, 0.4, (0.4, -0.3, 2.2))


def differentiate(function, size, step=1e-6):
    return np.stack(
        [(function(step * e) - function(-step * e)) / (2 * step) for e in np.eye(size)], -1
    )


def test_projection():
    sighting = pnp.Sighting.of(RAISED, CAMERA.project(se3.transform(POSE, RAISED)), CAMERA)
    numeric = differentiate(
        lambda d: CAMERA.project(se3.transform(se3.plus(POSE, d), RAISED)).ravel(), 6
    )
    assert np.allclose(sighting.linearise(POSE)[1], numeric, atol=1e-4)


@pytest.mark.parametrize("model", ["plumb_bob", "equidistant"])
def test_lens(model):
    camera = Camera(640, 480, 500, 510, 320, 240, (-0.2, 0.05, 0.002, -0.001), model)
    rays = np.array([[0.3, -0.4], [0.0, 0.0], [-0.1, 0.0]])
    assert np.allclose(
        camera.jacobians(rays), differentiate(lambda d: camera.pixels(rays + d), 2), atol=1e-4
    )


@pytest.mark.parametrize("name", CHARTS)
def test_motion_model(name):
    velocity = np.array([0.1, -0.2, 0.05, 2.0, -1.0, 3.0]) * (
        1 if name == "rotation_error" else 1e-4
    )
    root = np.random.default_rng(0).normal(size=(12, 12))
    nominal = CHARTS[name].predict(Estimate(0, POSE, velocity, root @ root.T), 0.2, (0.0, 0.0))

    def error(step):
        state = Estimate(0, se3.plus(POSE, step), velocity + step[6:], np.eye(12))
        moved = CHARTS[name].predict(state, 0.2, (0.0, 0.0))
        return np.append(
            se3.minus(moved.base_M_target, nominal.base_M_target), moved.velocity - nominal.velocity
        )

    moved_root = differentiate(error, 12) @ root
    tolerance = 1e-7 if name == "rotation_error" else 2e-3
    assert np.allclose(nominal.covariance, moved_root @ moved_root.T, atol=tolerance)


@pytest.mark.parametrize("name", ["quaternion", "roll_pitch_yaw"])
def test_orientation_coordinates(name):
    chart, rotation = CHARTS[name], POSE[:3, :3]
    phi = chart.of(rotation)
    assert np.allclose(chart.rotation(phi), rotation)
    numeric = differentiate(
        lambda d: se3.log_rotation(chart.rotation(phi + d) @ rotation.T), len(phi)
    )
    assert np.allclose(chart.rates(phi), numeric, atol=1e-7)
    step = np.array([0.01, 0.02, 0.03, 0.3, -0.2, 0.4])
    moved, tangent = chart.move(POSE, step)
    numeric = differentiate(lambda d: se3.minus(chart.move(POSE, step + d)[0], moved), 6)
    assert np.allclose(tangent, numeric, atol=1e-7)


def test_segments():
    ends = np.array([[0.1, 0.2], [-0.3, 0.25]])
    assert np.allclose(
        describe(ends)[1],
        differentiate(lambda d: describe(ends + d.reshape(2, 2))[0], 4),
        atol=1e-7,
    )
    sighting = pnp.Sighting.of(RAISED, CAMERA.project(se3.transform(POSE, RAISED)), CAMERA)
    mixed, away = (
        SegmentSighting(sighting, np.array([[0, 1], [1, 2]]), True),
        se3.plus(POSE, np.full(6, 0.03)),
    )
    assert np.allclose(
        mixed.linearise(away)[1],
        -differentiate(lambda d: mixed.linearise(se3.plus(away, d))[0], 6),
        atol=1e-4,
    )


@pytest.mark.parametrize("robot", ["pa10", "afma6", "catalyst5", "outside"])
def test_arm(robot, tmp_path):
    order = {"robot.joints": ["elbow", "pan", "wrist_3", "lift", "wrist_1", "wrist_2"]}
    chain = load_chain(
        load_cell([write_cell(tmp_path)], order) if robot == "outside" else sim_cell(robot)
    )
    for q in np.random.default_rng(0).uniform(-1.5, 1.5, (5, len(chain.names))):
        here = se3.inverse(chain.pose(q))
        numeric = differentiate(
            lambda d, q=q, here=here: se3.minus(here @ chain.pose(q + d), np.eye(4)), len(q)
        )
        assert np.allclose(chain.jacobian(q), numeric, atol=1e-7)


def test_the_servo_law_makes_its_error_decay_at_the_gain():
    goal, centre = pose(z=0.35, turn=(0.1, 0, 0)), np.array([0.02, 0.01, 0.0])
    twist = servo_twist(POSE, goal, centre, gain=2.0)

    def error(time):
        moved = se3.inverse(se3.plus(np.eye(4), twist * time[0])) @ POSE
        return np.append(
            se3.transform(moved, centre) - se3.transform(goal, centre), se3.minus(moved, goal)[3:]
        )

    assert np.allclose(differentiate(error, 1)[:, 0], -2.0 * error([0.0]), atol=1e-6)
