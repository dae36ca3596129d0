# Mitsubishi PA10-7C behind a ros2_control forward position controller.
# Unverified: the joint names and zero pose of your driver against our URDF; the acceleration and
# jerk limits, for which no source exists; and that the arm takes commands at 1 kHz.
# No physical arm has been driven with this file. Add your camera's topics and mount as a further
# --config, and run `pbvs doctor` before you enable.
/**:
  ros__parameters:
    target: dots.target.yaml
    robot:
      urdf: robots/pa10.urdf
      base_frame: base_link
      tip_frame: tool0
      max_acceleration: 2.0
      max_jerk: 40.0
    arm:
      output: joint_position
      rate: 1000.0
    control:    # slow, for first motions
      max_linear_speed: 0.05
      max_angular_speed: 0.25
