"""The tables, the link between the two nodes, and random lives of a whole cell."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.loops import PA10, enabled, idle, jog, motion, report_joints, stall
from support.scenes import pose

from pbvs_ros.errors import InputError
from pbvs_ros.experiments.faults.kinds import CutLink
from pbvs_ros.motion.feedback import ActiveLimit, Feedback
from pbvs_ros.sim.loop import Conditions
from pbvs_ros.sim.scenario import Drive
from pbvs_ros.supervision.causes import Cause, Reason, Refusal
from pbvs_ros.supervision.link import Permit, Report
from pbvs_ros.supervision.states import (
    ARMED,
    ENABLED,
    PHASES,
    TRANSITIONS,
    Event,
    Machine,
    Phase,
    Signal,
    State,
)


def after(rows, state, event):
    machine = Machine(rows, state)
    machine.fire(event)
    return machine.state


def test_only_an_enable_lets_the_arm_move_and_a_disable_always_ends_that():
    for state in State:
        assert after(TRANSITIONS, state, Event.DISABLE) is State.IDLE
        assert after(TRANSITIONS, state, Event.FAIL) not in ENABLED
        for event in set(Event) - {Event.ENABLE}:
            assert state in ENABLED or after(TRANSITIONS, state, event) not in ENABLED
    for phase in set(Phase) - set(ARMED):
        assert all(after(PHASES, phase, s) not in ARMED for s in set(Signal) - {Signal.ARM})
    labels = {"idle", "searching", "servoing", "converged", "lost", "fault"}
    assert {state.label for state in State} == labels


def test_the_links_messages_survive_their_text():
    feedback = Feedback((0.05,) * 12, ActiveLimit.JOINT_LIMIT, "{elbow}", (0.1, np.inf))
    report = Report(1, 2, 3, Reason(Cause.INPUT, '"{0}"'), Reason(Cause.NO_TWIST), False, feedback)
    permit = Permit(1, 2**48, False, (0.1, 0.2))
    assert (Report.read(report.text()), Permit.read(permit.text())) == (report, permit)


@pytest.mark.parametrize("text", ["", "{", "[]", "[1, 2, null, [0, NaN]]", "[1e999, 0, 0, 0]", "7"])
def test_a_damaged_message_is_passed_over(text):
    assert Permit.read(text) is None and Report.read(text) is None


def test_a_replayed_permit_does_not_arm_again():
    loop = enabled()
    permit = loop.supervisor.permit()
    loop.run(0.3)
    loop.supervisor.disable()
    count = len(loop.run(1.2).commands)
    loop.supervisor.permit = lambda: permit
    assert len(loop.run(0.5).commands) == count


@pytest.mark.parametrize("node", ["pbvs_controller", "trajectory_generator"])
def test_a_second_node_on_another_host_stops_the_arm_and_blocks_the_enable(node):
    loop = enabled()
    loop.run(0.3)
    for _ in range(12):
        if node == "pbvs_controller":
            loop.watchdog.hear(Permit(7), loop.now)
        else:
            loop.controller.hear(Report(7, offered=8), loop.now)
        loop.run(0.1)
    assert motion(loop).rests_from() < 0.8
    with pytest.raises(Refusal, match=f"a second {node}"):
        loop.enable()


def test_an_enable_does_not_wait_for_a_target_for_ever():
    loop = enabled(arm__rate=100)
    loop.world.eyes[0].is_covered = True
    loop.run(30.5)
    loop.world.eyes[0].is_covered = False
    loop.run(0.5)
    assert motion(loop).is_still and loop.state == "lost"


class Life:
    """A cell, what is done to it, and what its user may therefore expect of the arm."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        drive = Drive(250.0, random.random(), random.choice(["humble", "jazzy"]), transit=0.004)
        scenario = replace(PA10, drive=drive, seed=seed, joint_rate=100.0)
        self.loop = idle(scenario, arm__output="joint_trajectory", arm__rate=100)
        self.is_goal_good, self.is_goal_stored = True, True
        self.forbidden = [[0.0, np.inf]]  # spans in which the command must stand
        self.breaks = [0.0]  # moments at which somebody else set the hardware's command

    def enable(self):
        with suppress(Refusal):
            self.loop.enable(patience=0.8)
            assert self.is_goal_good
            self.forbidden[-1][1] = min(self.forbidden[-1][1], self.loop.now)

    def disable(self):
        self.loop.supervisor.disable()
        self._must_stop()

    def good_goal(self):
        self.loop.aim(pose(*self.random.uniform((-0.03, -0.03, 0.3), (0.03, 0.03, 0.5))))
        self.is_goal_good, self.is_goal_stored = True, False

    def bad_goal(self):
        with suppress(InputError):
            self.loop.aim(pose(z=np.nan))
        self.is_goal_good = self.is_goal_stored = False
        self.loop.run(0.7)
        assert motion(self.loop).during(self.loop.now - 0.2).is_still

    def stall_generator(self):
        stall(self.loop, self.random.choice([0.02, 0.04, 0.1, 0.25, 0.6, 1.3]))

    def stall_controller(self):
        stall(self.loop, self.random.choice([0.05, 0.2, 1.3]), "pbvs_controller")

    def restart_generator(self):
        self._must_stop()
        stall(self.loop, 0.1)
        self.loop.start_generator()

    def restart_controller(self):
        self.loop.run(0.02)  # the generator has heard of the last goal
        self._must_stop()
        self.loop.start_controller()
        self.is_goal_good &= self.is_goal_stored

    def bad_samples(self):
        late, scale = (
            self.random.choice([0.0, 0.05, 600.0, -600.0]),
            self.random.choice([0, np.nan]),
        )
        is_alone = self.random.random() < 0.5
        report_joints(
            self.loop, lambda q, now: [(now, q)] * (not is_alone) + [(now - late, scale * q)]
        )
        self.loop.run(self.random.choice([0.01, 0.02, 0.1]))
        self.loop.conditions = Conditions()

    def cut_link(self):
        (cut := CutLink(self.loop, self.random)).begin()
        self.loop.run(self.random.choice([0.05, 0.5, 1.3]))
        cut.end()

    def hold(self):
        self.loop.world.is_held = True
        self.loop.run(self.random.choice([0.1, 1.2]))
        self.loop.world.is_held = False

    def swap_and_jog(self):
        self._must_stop()
        self.breaks.append(self.loop.now)
        self.loop.driver.receiver.switch(is_active=False)
        self.loop.run(0.3)
        self.breaks.append(self.loop.now)
        jog(self.loop, self.loop.world.joints + self.random.normal(0, 0.01, 7))
        self.forbidden[-1][0] = max(self.forbidden[-1][0], self.loop.now)
        self.loop.run(0.05)

    def _must_stop(self):
        if np.isfinite(self.forbidden[-1][1]):
            self.forbidden.append([self.loop.now + 1.2, np.inf])  # a held arm's command returns

    def check(self):
        loop, whole = self.loop, motion(self.loop)
        for start, end in zip(self.breaks, [*self.breaks[1:], np.inf], strict=True):
            assert whole.during(start + 0.02, end - 0.02).usage(loop.world.chain.limits) < 1.05
        assert all(whole.during(*span).is_still for span in self.forbidden)

    def finish(self):
        """Left in peace and enabled, the arm goes to the last goal, or else nowhere."""
        self.loop.run(3.0)
        self.enable()
        self.loop.run(3.0)
        self.check()
        assert self.loop.supervisor.may_steer == self.is_goal_good
        assert not self.is_goal_good or self.loop.trace.has_converged()


ACTIONS = ["enable"] * 6 + ["good_goal"] * 3 + ["stall_generator"] * 2
ACTIONS += ["disable", "bad_goal", "stall_controller", "restart_generator", "restart_controller"]
ACTIONS += ["bad_samples", "cut_link", "hold", "swap_and_jog"]


def live(seed):
    life = Life(seed)
    for action in life.random.choice(ACTIONS, 20):
        getattr(life, action)()
        life.loop.run(life.random.choice([0.0, 0.01, 0.1, 0.4]))
    life.finish()


@settings(max_examples=20)
@given(st.integers(0, 2**32 - 1))
def test_whatever_happens_the_limits_hold_and_the_arm_moves_only_as_it_was_asked(seed):
    live(seed)
