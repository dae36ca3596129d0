# The Afma6 gantry behind a ros2_control forward velocity controller. If the generator is killed,
# that controller keeps the last velocity: the arm's own watchdog must stop it.
# Unverified: the joint names and signs of your driver against our URDF; the acceleration and jerk
# limits, for which no source exists; and the rate.
# No physical arm has been driven with this file. Add your camera's topics and mount as a further
# --config, and run `pbvs doctor` before you enable.
/**:
  ros__parameters:
    target: dots.target.yaml
    robot:
      urdf: robots/afma6.urdf
      base_frame: base_link
      tip_frame: tool0
      max_acceleration: [0.5, 0.5, 0.5, 2.0, 2.0, 2.0]
      max_jerk: [10.0, 10.0, 10.0, 40.0, 40.0, 40.0]
    arm:
      output: joint_velocity
      rate: 500.0
    control:    # slow, for first motions
      max_linear_speed: 0.05
      max_angular_speed: 0.25
