# A Universal Robots e-Series with its ROS 2 driver's forward_position_controller activated. The
# URDF comes from /robot_description. For a CB3, lower the rate to 125.
# Unverified: the acceleration and jerk limits, which are our choice; and the default gain with
# the driver's servoj look-ahead. A speed slider under 100 % makes the arm trail, which is a fault.
# No physical arm has been driven with this file. Add your camera's topics and mount as a further
# --config, and run `pbvs doctor` before you enable.
/**:
  ros__parameters:
    target: dots.target.yaml
    robot:
      base_frame: base_link
      tip_frame: tool0
      joints: [shoulder_pan_joint, shoulder_lift_joint, elbow_joint, wrist_1_joint, wrist_2_joint, wrist_3_joint]
      max_acceleration: 3.0
      max_jerk: 60.0
    arm:
      output: joint_position
      topic: /forward_position_controller/commands
      rate: 500.0
    control:    # slow, for first motions
      max_linear_speed: 0.05
      max_angular_speed: 0.25
