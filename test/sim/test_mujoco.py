"""The loop, on its default settings, against physics and rendering that are not ours."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import find_peaks
from support.mujoco_world import PINHOLE, MujocoWorld, missing

from pbvs_ros.experiments.envelope.cells import TagCell
from pbvs_ros.experiments.envelope.plain import PlainLoop
from pbvs_ros.experiments.envelope.runs import judge
from pbvs_ros.sim.loop import Loop
from pbvs_ros.sim.scenario import SCENARIOS, Mechanics

BRACKET, ELASTIC = Mechanics(mount_ringing=8.0), Mechanics(link_ringing=10.0)
AT_REST = 0.0001  # metres of wander


def tag_cell(robot="pa10", optics=PINHOLE, mechanics=None, **more):
    scenario = replace(SCENARIOS[robot], optics=optics, mechanics=mechanics or Mechanics())
    return TagCell(scenario, robot, **more)


@pytest.fixture(scope="module", autouse=True)
def needs_mujoco():
    if reason := missing():
        pytest.skip(reason)


@pytest.fixture
def servo(tmp_path):
    """Runs a cell for some seconds, and gives its loop and how the camera truly moved."""

    def run(tag, duration, kind=Loop, **drives):
        cell, scenario = tag.build(tmp_path)
        world = MujocoWorld(cell, scenario, **drives)
        try:
            loop = kind(cell, scenario, world=world)
            loop.run(0.5)
            loop.enable(patience=1.0)
            loop.run(duration)
        finally:
            world.close()
        result = judge(loop, tag.true_goal)
        print(f"\n{kind.__name__}: {result!r}")
        return loop, result

    return run


def assert_has_arrived(result):
    assert result.state == "converged", result.cause
    assert result.distance < 0.0005 and result.angle < np.radians(0.2)


@pytest.mark.parametrize("robot", ["pa10", "afma6"])
def test_mujocos_kinematics_agree_with_our_chain(tmp_path, robot):
    world = MujocoWorld(*tag_cell(robot).build(tmp_path))
    chain, random = world.chain, np.random.default_rng(0)
    for _ in range(20):
        world.jog(random.uniform(chain.limits.lower, chain.limits.upper))
        assert np.abs(world.pose(chain.tip) - chain.pose(world.encoders)).max() < 1e-5


@pytest.mark.parametrize(
    ("flaws", "frequency"), [(BRACKET, 8.0), (ELASTIC, 10.0)], ids=["bracket", "elastic"]
)
def test_the_springs_ring_as_asked(tmp_path, flaws, frequency):
    """Were they stiff or well damped, the tests that the arm comes to rest would prove nothing."""
    tag = tag_cell(mechanics=flaws, start=(0.0,) * 6)
    world, times, path = MujocoWorld(*tag.build(tmp_path)), np.arange(0.5, 2.0, 0.001), []
    world.skip_exposures(until=np.inf)
    world.command(world.encoders + 0.002 * np.eye(7)[0])  # other joints would stir higher modes
    for time in times:
        world.advance(time)
        path.append(world.truth()[:3, 3])
    speeds = np.diff(path, axis=0)
    swing = speeds[:, speeds.std(axis=0).argmax()]
    peaks = find_peaks(swing)[0]
    decrement = -np.polyfit(np.arange(len(peaks)), np.log(swing[peaks]), 1)[0]
    rate, damping = 1 / np.diff(times[peaks]).mean(), decrement / (2 * np.pi)
    print(f"\n{rate:.2f} Hz, {damping:.1%} damping")
    assert rate == pytest.approx(frequency, rel=0.05)
    assert damping == pytest.approx(0.02, abs=0.005)


@pytest.mark.parametrize(
    ("robot", "drives"),
    [("pa10", {}), ("afma6", {}), ("pa10", {"friction": 1.0, "bandwidth": 10.0})],
    ids=["pa10", "afma6", "friction"],
)
def test_a_rigid_arm_arrives(servo, robot, drives):
    _, result = servo(tag_cell(robot), 6.0, **drives)
    assert_has_arrived(result)
    assert result.wander < AT_REST


def test_a_camera_on_a_springy_bracket_comes_to_rest(servo):
    tag = tag_cell(mechanics=BRACKET)
    _, result = servo(tag, 8.0)
    assert_has_arrived(result)
    assert result.wander < AT_REST or result.wander <= 1.5 * servo(tag, 8.0, PlainLoop)[1].wander


def test_elastic_joints_come_to_rest_with_no_fault(servo):
    loop, result = servo(tag_cell(mechanics=ELASTIC), 8.0)
    assert "fault" not in dict(loop.trace.states).values(), result.cause
    assert_has_arrived(result)
    assert result.wander < AT_REST


def test_late_stamps_are_measured_and_cause_little_overshoot(servo):
    late = replace(PINHOLE, delay=0.1, delay_jitter=0.01, is_stamped_on_arrival=True)
    loop, result = servo(tag_cell(optics=late), 6.0)
    assert_has_arrived(result)
    assert result.overshoot < 0.003
    meter = loop.delays.meters["wrist"]
    print(f"stamps late by {meter.delay:.3f} ± {meter.doubt:.3f} s")
    assert meter.delay == pytest.approx(0.1, abs=0.015) and meter.doubt < 0.03


def test_an_arm_at_its_goal_stays_there_though_the_tag_is_small(servo):
    _, result = servo(tag_cell(size=0.03, distance=0.8, start=(0.0,) * 6), 8.0)
    assert result.state in ("servoing", "converged"), result.cause
    assert result.stray < 0.01
