# The simulated PA-10, with a lamp between it and its goal. Its topics are inside the namespace.
/**:
  ros__parameters:
    target: square.target.yaml
    cameras: [wrist]
    camera:
      wrist:
        image_topic: sim/image_raw    # the mount comes from tf
    robot:
      urdf: ../robots/pa10.urdf
      base_frame: base_link
      tip_frame: tool0
      description_topic: sim/robot_description
      joint_states_topic: sim/joint_states
      # No source gives these two for this arm: they are our choice.
      max_acceleration: 4.0
      max_jerk: 80.0
    arm:
      topic: sim/position_commands
    guard:
      obstacles: lamp.obstacles.yaml
    goal:
      xyz: [0.0, 0.0, 0.35]
    sim:
      scenario: obstacle
