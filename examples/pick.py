"""Takes two parts from a moving belt. `pbvs demo --scenario pick` runs this file."""

from pbvs_ros.client import Client

GRIPPER = "sim/gripper_cmd"  # a control_msgs/GripperCommand action
with Client() as arm:
    for _ in range(2):
        arm.grip(0.08, action=GRIPPER)
        result = arm.servo_to(
            (0, 0, 0.15), frame="tool0", free="rz", blind=0.1, keep_following=True
        )
        print(result)
        if not (result and arm.grip(0.0, action=GRIPPER) and arm.retreat(0.2, "tool0")):
            raise SystemExit("The part was not picked.")
        arm.retreat(0.3, "tool0", approach_axis=(0, 1, 0))  # back up the belt
