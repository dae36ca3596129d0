# The simulated PA-10 with two fixed cameras besides its own, unsynchronised and unequally late.
/**:
  ros__parameters:
    target: square.target.yaml
    cameras: [wrist, front, side]
    camera:
      wrist:
        image_topic: sim/image_raw    # the mount comes from tf
      front:
        image_topic: sim/front/image_raw
      side:
        image_topic: sim/side/image_raw
    filter:
      budget: 8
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
    goal:
      xyz: [0.0, 0.0, 0.35]
    sim:
      scenario: hybrid
