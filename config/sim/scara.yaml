# A simulated four-joint SCARA. Its topics are inside the namespace, away from any real arm's.
/**:
  ros__parameters:
    target: square.target.yaml
    cameras: [wrist]
    camera:
      wrist:
        image_topic: sim/image_raw    # the mount comes from tf
    robot:
      urdf: scara.urdf
      base_frame: base_link
      tip_frame: tool0
      description_topic: sim/robot_description
      joint_states_topic: sim/joint_states
      max_acceleration: 4.0
      max_jerk: 80.0
    arm:
      topic: sim/position_commands
    goal:
      xyz: [0.0, 0.0, 0.35]
    sim:
      scenario: scara
