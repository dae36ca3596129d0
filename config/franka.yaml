# A Franka FR3 behind a joint_trajectory_controller, which interpolates inside the real-time loop:
# the arm trips on the discontinuities that a forward controller would pass on. For a Panda, write
# panda_ for fr3_. The controller keeps its stock settings.
# Unverified: the controller's name; the acceleration and jerk limits, which are our choice; and
# whether the arm's reflexes accept the stream.
# No physical arm has been driven with this file. Add your camera's topics and mount as a further
# --config, and run `pbvs doctor` before you enable.
/**:
  ros__parameters:
    target: dots.target.yaml
    robot:
      base_frame: fr3_link0
      tip_frame: fr3_link8
      joint_states_topic: /franka/joint_states    # /joint_states is a 30 Hz copy
      max_acceleration: 2.5
      max_jerk: 50.0
    arm:
      output: joint_trajectory
      topic: /fr3_arm_controller/joint_trajectory
      rate: 250.0
    control:    # slow, for first motions
      max_linear_speed: 0.05
      max_angular_speed: 0.25
