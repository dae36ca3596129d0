import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.cells import sim_cell
from support.limits import assert_at_rest, assert_within_limits

from pbvs_ros.kinematics.chain import Limits, load_chain
from pbvs_ros.kinematics.joint_history import JointHistory
from pbvs_ros.motion.following.lag import LagMeter
from pbvs_ros.motion.limiter import Limiter
from pbvs_ros.motion.profile import VariableCycleProfile
from pbvs_ros.sim.scenario import ROBOTS, SCENARIOS
from pbvs_ros.supervision.link import Permit
from pbvs_ros.supervision.watchdog import Watchdog

TWIST = np.array([0.03, -0.02, 0.01, 0.1, 0.0, -0.2])
seeds = st.integers(0, 2**32 - 1)


def started(robot="pa10", q=None, **overrides):
    cell = sim_cell(robot, **overrides)
    chain, start = load_chain(cell), np.array(SCENARIOS[robot].start_joints) if q is None else q
    joints = JointHistory(chain)
    watchdog = Watchdog(chain, cell, joints)
    for time in np.arange(-0.3, 0, 0.01):
        joints.add(time, chain.names, start.tolist(), time)
    watchdog.hear(Permit(1, watchdog.report().offered), 0.0)
    watchdog.supervise(0.0)
    return watchdog, chain


def drive(watchdog, start, end, twist=None, cycle=33):
    positions = []
    for tick in range(start, end):
        if twist is not None and tick % cycle == 0:
            watchdog.receive(twist, "", 0.0, tick / 1000)
        positions.append(watchdog.tick(tick / 1000))
    return positions


def test_the_profile_covers_the_displacement_in_a_cycle_and_a_tick():
    profile = VariableCycleProfile(0.001)
    for displacement in (TWIST / 30, -TWIST / 10):
        profile.command(displacement, 0.040)
        steps = np.array([profile.step() for _ in range(41)])
        assert np.allclose(steps.sum(axis=0) * 0.001, displacement)
        assert np.allclose(steps[20:], steps[-1])


def test_the_profile_peaks_at_the_acceleration_of_the_paper_and_resumes_smoothly():
    profile = VariableCycleProfile(0.0001)
    profile.command(TWIST, 0.1)
    speeds = [profile.step()[0] for _ in range(400)]
    v1 = 4 * TWIST[0] / (0.3 + 0.0004)
    assert np.diff(speeds).max() / 0.0001 == pytest.approx(4 * v1 / 0.1, rel=1e-3)
    profile.command(-TWIST, 0.1)
    assert profile.step()[0] == pytest.approx(speeds[-1], abs=1e-3)


@settings(max_examples=25)
@given(
    robot=st.sampled_from(ROBOTS),
    rate=st.sampled_from([1000, 1000, 500, 125]),
    acceleration=st.floats(0.5, 50),
    jerk=st.floats(5, 5000),
    seed=seeds,
)
def test_random_commands_at_random_times_keep_every_limit(robot, rate, acceleration, jerk, seed):
    random = np.random.default_rng(seed)
    limits = load_chain(sim_cell(robot)).limits
    share = random.choice([0.0, 0.01, 0.2, 0.5, 0.8, 0.99, 1.0], len(limits.lower))
    q = np.clip(limits.lower + share * (limits.upper - limits.lower), limits.lower, limits.upper)
    watchdog, chain = started(
        robot,
        q,
        arm__rate=rate,
        robot__max_acceleration=acceleration,
        robot__max_jerk=jerk,
        control__max_linear_speed=2,
        control__max_angular_speed=6,
    )
    positions, due, twist = [q], 0.0, TWIST
    for now in np.arange(0, 2.5, 1 / rate):
        while now >= due:
            due += random.choice(
                [0.0, 0.002, 0.02, 0.033, 0.06, 0.25], p=[0.1, 0.2, 0.3, 0.3, 0.08, 0.02]
            )
            if random.random() < 0.2:
                twist = random.normal(size=6) * random.choice([0, 1e-9, 0.01, 1, 1, 1, 1e6, 1e200])
            flaw = 0.0 if random.random() > 0.02 else random.choice([np.nan, np.inf])
            watchdog.receive(twist + flaw, "", 0.0, now)
        positions.append(watchdog.tick(now))
    watchdog.shut_down()
    while not watchdog.stream.generator.has_stopped:
        positions.append(watchdog.tick(now := now + 1 / rate))
    positions.append(watchdog.tick(now))
    assert_within_limits(positions, 1 / rate, chain.limits)
    assert_at_rest(positions)


@given(seeds)
def test_the_limiter_alone_keeps_every_limit_when_driven_into_the_ends(seed):
    random = np.random.default_rng(seed)
    ends = random.uniform(0.01, 0.5, 3)
    limits = Limits(
        -ends, ends, *(10 ** random.uniform(low, low + 2, 3) for low in (-1, 0, 1)), ends
    )
    limiter, positions = Limiter(limits, np.zeros(3), 0.001), [np.zeros(3)]
    for _ in range(12):
        velocity = random.normal(size=3) * random.choice([0, 1, 30])
        positions += [limiter.follow(velocity) for _ in range(random.choice([1, 7, 60, 300]))]
    assert_within_limits(positions, 0.001, limits)


def test_the_limiter_reaches_its_velocity():
    limits = load_chain(sim_cell()).limits
    limiter = Limiter(limits, np.zeros(7), 0.001)
    positions = [limiter.follow(np.linspace(-0.9, 0.9, 7)) for _ in range(400)]
    assert np.allclose((positions[-1] - positions[-2]) / 0.001, np.linspace(-0.9, 0.9, 7))


@pytest.mark.parametrize("cycle", [10, 33, 100, 200])
def test_the_tip_follows_the_twist_at_any_camera_rate(cycle):
    watchdog, chain = started()
    positions = drive(watchdog, 0, 1990, TWIST, cycle)
    assert watchdog.twists.period == pytest.approx(cycle / 1000)
    twist = chain.jacobian(positions[-1]) @ (positions[-1] - positions[-2]) / 0.001
    assert np.allclose(twist, TWIST, atol=1e-3)


@pytest.mark.parametrize(("last", "reason"), [(None, "stopped"), (TWIST * np.nan, "not finite")])
def test_stale_or_non_finite_input_brakes_to_rest(last, reason):
    watchdog, _ = started()
    drive(watchdog, 0, 991, TWIST)
    positions = drive(watchdog, 991, 1145, last)
    assert reason in str(watchdog.reason)
    positions += drive(watchdog, 1145, 1500, last)
    assert np.abs(positions[1] - positions[0]).max() > 1e-4
    assert_at_rest(positions)


def test_a_joint_outside_its_range_only_moves_inwards():
    q = np.array([0.0, -0.02, 1.0, 0.0, 0.0])
    for sign in (1, -1):
        watchdog, _ = started("catalyst5", q)
        assert np.array(drive(watchdog, 0, 500, sign * TWIST))[:, 1].min() >= -0.02


@pytest.mark.parametrize(("sag", "blocked_after"), [(0.005, np.inf), (0.0, 1.3)])
def test_neither_sag_nor_a_blocked_arm_passes_for_lag(sag, blocked_after):
    def command(time):
        return np.array([0.02 * (1 - np.cos(4 * max(time - 0.5, 0)))])

    meter = LagMeter()
    for time in np.arange(0, 1.8, 0.01):
        velocity = (command(time + 1e-4) - command(time)) / 1e-4
        meter.add(command(time), velocity, command(min(time, blocked_after) - 0.05) - sag, 0.01)
    assert meter.lag == pytest.approx(0.05, abs=0.01)
