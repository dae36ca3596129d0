import numpy as np
import pytest
from support import outside_arm
from support.cells import CELL, MOUNT, sim_cell, write_cell
from support.scenes import pose

from pbvs_ros.config.cell import load_cell
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.geometry import se3
from pbvs_ros.kinematics.chain import load_chain
from pbvs_ros.kinematics.rig import Rig

move = outside_arm.matrix
DH = {  # α in degrees, a, d
    "pa10": [
        (-90, 0, 0.317),
        (90, 0, 0),
        (-90, 0, 0.45),
        (90, 0, 0),
        (-90, 0, 0.48),
        (90, 0, 0),
        (0, 0, 0.07),
    ],
    "catalyst5": [(90, 0, 0.254), (0, 0.254, 0), (0, 0.254, 0), (-90, 0, 0), (0, 0, 0.0508)],
}


@pytest.mark.parametrize("robot", DH)
def test_urdfs_follow_their_dh_tables(robot):
    q, expected = np.random.default_rng(0).uniform(-1, 1, len(DH[robot])), np.eye(4)
    for angle, (alpha, a, d) in zip(q, DH[robot], strict=True):
        expected = (
            expected @ move((0, 0, d), (0, 0, angle)) @ move((a, 0, 0), (np.radians(alpha), 0, 0))
        )
    assert np.allclose(load_chain(sim_cell(robot)).pose(q), expected)


def test_the_afma6_has_its_wrist_coupling():
    q = np.array([0.1, -0.2, 0.3, 0.5, 2.0, -0.7])
    expected = move(q[:3], (0, 0, q[3])) @ move((-0.06924, 0, 0), (q[4] - np.pi / 2, 0, 0))
    expected = expected @ move(rotvec=(0, 0, q[5] - 0.009091 * q[4] - np.pi / 2))
    assert np.allclose(load_chain(sim_cell("afma6")).pose(q), expected)


def test_a_chain_leaves_out_the_gripper_and_what_is_below_the_base(tmp_path):
    chain = load_chain(load_cell([write_cell(tmp_path)]))
    q = outside_arm.GOAL_JOINTS + np.array([0, 0, 0, 0, 0, 9])
    assert chain.names == outside_arm.NAMES
    assert np.allclose(chain.pose(q), outside_arm.forward(q))


@pytest.mark.parametrize(
    ("overrides", "edit", "message"),
    [
        (
            {"robot.tip_frame": "tool"},
            None,
            'cell.yaml: robot.tip_frame "tool" is not a link.*"tool0"',
        ),
        ({"robot.base_frame": "finger_link"}, None, "not at the end of a chain"),
        ({"robot.joints": ["pan"]}, None, "must name each"),
        ({"robot.max_jerk": [1, 2]}, None, "2 values for 6 joints"),
        ({}, ('velocity="2.0"', ""), "robot.max_velocity is needed"),
        ({}, ("</robot>", ""), "not valid XML"),
        ({}, ("0 0 0.15", "0 0 0,15"), 'origin xyz="0 0 0,15"'),
        ({}, ('type="continuous"', 'type="floating"'), "is floating"),
    ],
)
def test_a_wrong_arm_is_explained(tmp_path, overrides, edit, message):
    cell = load_cell([write_cell(tmp_path)], overrides)
    if edit:
        (tmp_path / "arm.urdf").write_text(outside_arm.urdf().replace(*edit))
    with pytest.raises(InputError, match=message):
        load_chain(cell)


def test_a_camera_is_placed_by_tf_on_the_arm_or_beside_it(tmp_path):
    cell = load_cell([write_cell(tmp_path, CELL.replace(MOUNT, ""))])
    rig, q = Rig(cell, load_chain(cell)), outside_arm.GOAL_JOINTS
    rig.joints.add(1.0, outside_arm.NAMES, q)
    rig.optical_frames["wrist"] = "optical"
    with pytest.raises(Unavailable, match=r"camera\.wrist\.parent_frame"):
        rig.camera_pose("wrist", 1.0)
    rig.tf.add("holder", "optical", pose(x=0.1), None)
    rig.tf.add("tool0", "holder", pose(turn=(1, 0, 0)), None)
    assert np.allclose(
        rig.camera_pose("wrist", 1.0), outside_arm.forward(q) @ pose(turn=(1, 0, 0)) @ pose(x=0.1)
    )
    assert not rig.needs_live_tf()
    rig.tf.add("room", "holder", pose(), None)
    rig.tf.add("room", "base_link", pose(y=2), None)
    assert np.allclose(rig.camera_pose("wrist", 1.0), se3.inverse(pose(y=2)) @ pose() @ pose(x=0.1))
    with pytest.raises(InputError, match="does not move with the tip"):
        rig.tip_M_steered(1.0)
