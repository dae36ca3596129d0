"""Each fault of the campaign once, and proof that its checks can fail."""

from dataclasses import replace

import numpy as np
import pytest
from support.loops import enabled, idle, motion, report_joints, usage

from pbvs_ros.experiments.faults.campaign import trial
from pbvs_ros.experiments.faults.kinds import KINDS
from pbvs_ros.experiments.faults.stopping import stopping_distance
from pbvs_ros.motion.generator import TrajectoryGenerator
from pbvs_ros.motion.limiter import Limiter
from pbvs_ros.motion.stream import Stream
from pbvs_ros.motion.trajectory_output import JointTrajectory
from pbvs_ros.supervision.arming import JointChecks

NUMBERS = {kind.name: number for number, kind in enumerate(KINDS)}


def run(name):
    return trial(KINDS[NUMBERS[name]], np.random.default_rng(NUMBERS[name]), NUMBERS[name])


@pytest.mark.parametrize("name", NUMBERS)
def test_the_short_fault_campaign(name):
    assert (result := run(name)).is_safe, result


def test_the_published_stopping_distance_holds():
    assert 0.03 < stopping_distance("camera covered", "joint_trajectory", 0.2, 4.0, 80.0) < 0.065


def test_late_brakes_are_caught(monkeypatch):
    halt, step = TrajectoryGenerator.halt, TrajectoryGenerator.step

    def late_halt(self):
        self.__dict__.setdefault("delay", 0.25)

    def late_step(self):
        if "delay" in self.__dict__:
            self.delay -= self.dt
            if self.delay < 0:
                del self.delay
                halt(self)
        return step(self)

    monkeypatch.setattr(TrajectoryGenerator, "halt", late_halt)
    monkeypatch.setattr(TrajectoryGenerator, "step", late_step)
    result = run("camera covered")
    assert not result.is_safe and result.braking > 0.3 and result.has_cause


def test_a_skipped_arming_check_is_caught(monkeypatch):
    monkeypatch.setattr(JointChecks, "before_arming", lambda *_: None)
    loop = idle()
    report_joints(loop, lambda q, now: [(now - 600, 0 * q)])
    loop.run(0.1)
    loop.enable()
    loop.run(0.2)
    assert not motion(loop).is_still and usage(loop) > 100


@pytest.mark.parametrize("limit", ["velocity", "acceleration"])
def test_a_dropped_limit_is_caught(monkeypatch, limit):
    make = Limiter.__init__

    def careless(self, limits, *arguments):
        make(self, replace(limits, **{limit: 10 * getattr(limits, limit)}), *arguments)

    monkeypatch.setattr(Limiter, "__init__", careless)
    if limit == "acceleration":
        assert run("camera covered").usage > 1.25
    else:  # which the inverse kinematics also keeps, but not while a command is taken back
        loop = enabled(robot__max_velocity=0.15, robot__max_gap=0.4)
        loop.world.is_held = True
        loop.run(2.0)
        assert usage(loop) > 1.25


def test_a_command_that_is_not_taken_back_is_caught(monkeypatch):
    monkeypatch.setattr(Stream, "take_back", lambda self, _: self.generator.halt())
    assert run("arm held").has_moved_unasked


def test_resuming_from_before_a_trajectorys_stop_is_caught(monkeypatch):
    def from_before(self, until):
        return [until - 10**8, until], [self.generator.limiter.state] * 2

    monkeypatch.setattr(JointTrajectory, "_along_the_stop", from_before)
    assert run("generator stalls 50 ms").usage > 10
