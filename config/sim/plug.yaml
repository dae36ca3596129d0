# The simulated PA-10 holds a plug, and two fixed cameras watch it and a jack. No markers.
/**:
  ros__parameters:
    target: jack.target.yaml
    held:
      target: plug.target.yaml
    estimator: vvs_hybrid
    cameras: [left, right]
    camera:
      left:
        image_topic: sim/left/image_raw    # the mounts come from tf
      right:
        image_topic: sim/right/image_raw
    robot:
      urdf: ../robots/pa10.urdf
      base_frame: base_link
      tip_frame: tool0
      joint_states_topic: sim/joint_states
    arm:
      topic: sim/position_commands
    control:
      gain: 3.0
      angle_tolerance: 0.003    # the parts are only 100 pixels across
    goal:
      xyz: [-0.01, -0.01, 0.01]    # the jack in the plug's frame
    sim:
      scenario: plug
