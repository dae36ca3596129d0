"""Servoing on each kind of printed pattern."""

import numpy as np
import pytest
from support.cells import sim_cell
from support.patterns import FILES, pattern

from pbvs_ros.sim.loop import Loop
from pbvs_ros.sim.scenario import SCENARIOS


@pytest.mark.parametrize("name", ["marker", "chessboard", "charuco", "circles"])
def test_the_arm_arrives(tmp_path, name):
    (tmp_path / "t.yaml").write_text(FILES[name])
    goal = np.subtract((0, 0, 0.35), pattern(name).centre).tolist()
    loop = Loop(sim_cell(target=str(tmp_path / "t.yaml"), goal__xyz=goal), SCENARIOS["pa10"])
    loop.enable()
    distance, angle = loop.run(4.6).final_error()
    print(f"\n{name}: {1e3 * distance:.3f} mm, {np.degrees(angle):.3f}°")
    assert distance < 0.0005 and angle < np.radians(0.2) and loop.state == "converged"
