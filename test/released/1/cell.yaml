# Written by `pbvs init`. Read it, then run `pbvs doctor`.
/**:
  ros__parameters:
    target: "dots.target.yaml"  # `pbvs target` prints one, and writes this file

    cameras: [wrist]
    camera:
      wrist:
        image_topic: "/camera/image_raw"
        info_topic: "/camera/camera_info"
        # The mount comes from tf, or from the file of `pbvs calibrate` as a further --config.

    robot:
      description_topic: "/robot_description"
      base_frame: "base_link"  # also found: "world"
      tip_frame: "tool0"  # also found: "wrist_3_link"
      joint_states_topic: "/joint_states"
      # A forward controller takes no names. If its joints are not base to tip, list them:
      # joints: [...]
      max_acceleration: 2.0
      max_jerk: 40.0

    arm:
      output: joint_position  # must suit the topic
      topic: "/forward_position_controller/commands"
      rate: 500.0  # the controller's own rate

    control:  # slow, for a first motion; the defaults are 0.2 m/s and 0.7 rad/s
      max_linear_speed: 0.03
      max_angular_speed: 0.15

    # No goal yet: jog the arm to it and run `pbvs call teach`, or give the target's pose there.
    # goal:
    #   xyz: [0.0, 0.0, 0.35]
