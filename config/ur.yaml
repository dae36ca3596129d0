# A Universal Robots arm behind the trajectory controller that its ROS 2 driver starts with. The
# URDF comes from /robot_description.
# Unverified: the acceleration and jerk limits, which are our choice; and the driver's scaled
# controller, of which only the plain one that it derives from was run. With the speed slider
# under 100 % its steps may be uneven, so lower control.max_linear_speed instead.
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
      output: joint_trajectory
      topic: /scaled_joint_trajectory_controller/joint_trajectory
      rate: 250.0
    control:    # slow, for first motions
      max_linear_speed: 0.05
      max_angular_speed: 0.25
