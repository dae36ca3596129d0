"""docs/first-motion.md, followed to the letter on a UR's controllers and a RealSense's topics.

The commands come from the page, and what it says they print is checked too. With `-s`, the session
is shown. To save CPU the camera gives 640x480x15, unless `PBVS_WALK_PROFILE` says otherwise.
"""

import os
import re
import signal
import sys
import time

import numpy as np
import pytest
from support import ur_arm
from support.cells import ROOT
from support.outside_arm import matrix
from support.ros2_control import URGENT, needs_ros2_control
from support.scenes import assert_near
from support.ur_cell import Terminal, UrDriver, needs_ur

from pbvs_ros.config.cell import load_cell
from pbvs_ros.geometry import se3

pytestmark = [pytest.mark.ros, pytest.mark.slow, needs_ros2_control, needs_ur]
PAGE = (ROOT / "docs/first-motion.md").read_text()
PROFILE = os.environ.get("PBVS_WALK_PROFILE", "640x480x15")


def home():
    return ur_arm.forward(ur_arm.START)


def lines_of(language):
    blocks = re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)
    return [line for block in blocks for line in block.splitlines()]


def outline(text):
    """Without the figures and the spacing, which differ from cell to cell."""
    return " ".join(re.sub(r"[-+]?\d[\d.]*", "#", text).split())


class Walk:
    """A new user in an empty folder, who types the page's commands in their order."""

    def __init__(self, bench):
        self.bench, self.folder = bench, bench.folder / "my_cell"
        self.folder.mkdir()
        self.commands, self.terminals = lines_of("sh"), []

    def next(self, start):
        assert self.commands[0].startswith(start), self.commands[0]
        return self.commands.pop(0)

    def run(self, start):
        self.terminals.append(Terminal(self.bench, self.folder, self.next(start)))
        return self.terminals[-1]

    def set_up(self):
        """Until there is a cell file. Returns the arm's driver."""
        from support.bench import TESTS

        self.run("pbvs target").finish()
        self.next("ros2 launch ur_robot_driver")
        arguments = self.next("ros2 launch realsense2_camera").split()[4:]
        arguments.append(f"rgb_camera.color_profile:={PROFILE}")
        board = self.folder / "board.target.yaml"
        self.bench.start(
            *URGENT, sys.executable, "-m", "support.outside_realsense", board, *arguments, cwd=TESTS
        )
        driver = UrDriver(self.bench)
        self.bench.wait_for(
            lambda: self.bench.node.count_publishers("/camera/camera/color/image_raw")
        )
        assert "Not found" not in self.run("pbvs init").finish()
        return driver


def assert_gentle(times, tips, travel):
    """The tip keeps the speeds that `pbvs init` wrote, and stays within `travel` of its start."""
    steps = np.array([se3.separation(*pair) for pair in zip(tips[5:], tips, strict=False)])
    speeds = (steps / (times[5:] - times[:-5])[:, None]).max(axis=0)
    reach = np.max([se3.separation(tip, tips[0]) for tip in tips], axis=0)
    print(f"At most {speeds.round(4)} m/s and rad/s, and {reach.round(3)} m and rad from the start")
    assert 0.02 < speeds[0] < 0.033 and speeds[1] < 0.165
    assert reach[0] < travel and reach[1] < np.radians(60)


def test_the_page_leads_from_a_printed_board_to_a_goal(bench):
    from support.outside_realsense import LATE, MOUNT

    ur = (walk := Walk(bench)).set_up()

    calibrate = walk.run("pbvs calibrate auto")
    calibrate.wait_for("[y/N]")
    bench.pause(1.0)
    assert_near(ur.tip(), home(), 1e-6, 1e-6)
    began = time.time()
    calibrate.type("y")
    calibrate.finish()
    duration = time.time() - began
    assert_gentle(*ur.path(began), travel=0.3)
    assert_near(ur.tip(), home(), 3, 0.5)
    camera = load_cell([walk.folder / "cell.yaml", walk.folder / "mount.yaml"]).camera["wrist"]
    metres, radians = se3.separation(camera.parent_M_camera, MOUNT)
    print(f"Mount: {1e3 * metres:.2f} mm and {np.degrees(radians):.3f}° off, in {duration:.0f} s")
    assert_near(camera.parent_M_camera, MOUNT, 1, 0.1)
    assert camera.time_offset == pytest.approx(-LATE, abs=0.003)

    walk.run("pbvs doctor").finish()

    up = walk.run("pbvs up")
    ur.jog(home() @ matrix((0.01, 0.02, 0.05), (0.0, 0.05, 0.1)))
    goal = ur.tip()
    up.wait_for("tracking")
    walk.run("pbvs call teach").finish()
    ur.jog(home() @ matrix((-0.04, 0.03, -0.04), (0.08, -0.05, -0.15)))
    assert "is inactive" in Terminal(bench, walk.folder, walk.commands[0]).finish(1)
    ur.press_play()

    began = time.time()
    walk.run("pbvs servo").finish()
    assert_gentle(*ur.path(began), travel=0.12)
    metres, radians = se3.separation(reached := ur.tip(), goal)
    print(f"Goal: {1e3 * metres:.2f} mm and {np.degrees(radians):.3f}° off")
    assert_near(reached, goal, 1, 0.2)
    up.process.send_signal(signal.SIGINT)
    up.finish()
    assert_near(ur.tip(), reached, 0.1, 0.02)

    said = outline(" ".join(terminal.output for terminal in walk.terminals))
    assert not walk.commands
    assert not [line for line in lines_of("text") if outline(line.removesuffix("...")) not in said]


def test_the_calibration_waits_for_a_yes_and_stops_when_it_must(bench):
    ur = (walk := Walk(bench)).set_up()
    command, cover = walk.next("pbvs calibrate auto"), walk.folder / "covered"

    def started():
        (terminal := Terminal(bench, walk.folder, command)).wait_for("[y/N]")
        return terminal

    def rest_after(event, terminal, status):
        """What is printed after an event in mid-move, and how far the tip goes on turning."""
        start = ur.joints()
        terminal.type("y")
        bench.wait_for(lambda: np.abs(ur.joints() - start).max() > 0.02)
        event()
        began = time.time()
        output = terminal.finish(status)
        _, tips = ur.path(began)
        return output, max(se3.separation(tip, tips[0])[1] for tip in tips)

    # A yes does not keep until the board is in view: the user's hand may be putting it there.
    terminal = started()
    cover.touch()
    bench.pause(1.0)
    terminal.type("y")
    bench.pause(4.5)
    cover.unlink()
    assert "was not moved" in terminal.finish(1)
    assert_near(ur.tip(), home(), 1e-6, 1e-6)

    terminal = started()
    output, turn = rest_after(lambda: terminal.process.send_signal(signal.SIGINT), terminal, 130)
    assert "Interrupted" in output and turn < 0.03
    output, turn = rest_after(lambda: bench.enable(False), started(), 1)
    assert "was disabled" in output and turn < 0.03
    assert not (walk.folder / "mount.yaml").exists()
