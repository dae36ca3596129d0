"""A six-joint arm with a gripper, as a URDF and as kinematics that owe nothing to pbvs_ros."""

import cv2
import numpy as np

# Name, origin, axis and limit, in the order of the chain.
JOINTS = [
    ("pan", (0, 0, 0.15), (0, 0, 1), 3.0),
    ("lift", (0, 0.1, 0), (0, 1, 0), 2.0),
    ("elbow", (0, -0.1, 0.42), (0, 1, 0), 2.8),
    ("wrist_1", (0, 0, 0.39), (0, 1, 0), 3.0),
    ("wrist_2", (0, 0.11, 0), (0, 0, 1), 3.0),
    ("wrist_3", (0, 0, 0.09), (0, 1, 0), None),
]
NAMES = [joint[0] for joint in JOINTS]
SPEED = 2.0
GOAL_JOINTS = np.array([0.2, 0.25, 1.9, -0.58, -1.57, 0.3])


def matrix(xyz=(0, 0, 0), rotvec=(0, 0, 0)):
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = cv2.Rodrigues(np.array(rotvec, float))[0], xyz
    return result


FLANGE = matrix((0, 0.08, 0), (-np.pi / 2, 0, 0))


def forward(q):
    pose = np.eye(4)
    for (_, origin, axis, _), angle in zip(JOINTS, q, strict=True):
        pose = pose @ matrix(origin, angle * np.array(axis))
    return pose @ FLANGE


def urdf(is_solid=False):
    """If it `is_solid`, each link has a cylinder for the collision checks."""
    lengths = {"lift_link": 0.42, "elbow_link": 0.39}

    def solid(link):
        length = lengths.get(link, 0.05)
        shape = f'<geometry><cylinder radius="0.03" length="{length}"/></geometry>'
        return f'<collision><origin xyz="0 0 {length / 2}"/>{shape}</collision>' * is_solid

    def joint(name, kind, parent, child, xyz, rpy="0 0 0", rest=""):
        return (
            f'<joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{child}"/>'
            f'<origin xyz="{" ".join(map(str, xyz))}" rpy="{rpy}"/>{rest}</joint>'
            f'<link name="{child}"><visual><geometry><mesh filename="package://absent/a.dae"/>'
            f"</geometry></visual>{solid(child)}</link>"
        )

    parts, parent = (
        [joint("stand", "fixed", "world", "base_link", (1, 2, 0.7), "0 0 1")],
        "base_link",
    )
    for name, origin, axis, limit in JOINTS:
        bounds = f'lower="{-limit}" upper="{limit}"' if limit else ""
        rest = f'<axis xyz="{" ".join(map(str, axis))}"/><limit {bounds} velocity="{SPEED}"/>'
        parts.append(
            joint(
                name,
                "revolute" if limit else "continuous",
                parent,
                f"{name}_link",
                origin,
                rest=rest,
            )
        )
        parent = f"{name}_link"
    parts.append(joint("flange", "fixed", parent, "tool0", (0, 0.08, 0), f"{-np.pi / 2} 0 0"))
    finger = '<axis xyz="1 0 0"/><limit lower="0" upper="0.04" velocity="0.1" effort="9"/>'
    parts.append(joint("finger", "prismatic", "tool0", "finger_link", (0, 0, 0.05), rest=finger))
    return f'<robot name="outside"><link name="world"/>{"".join(parts)}</robot>'
