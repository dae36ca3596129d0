# The simulated PA-10 with a webcam on a thin bracket, and a printed tag. Nothing here is tuned.
# Its frames are stamped on arrival, 100 ms late, and have a rolling shutter, gamma and JPEG.
# The bracket rings at 9 Hz, the joints have backlash, and the mount is 3 mm and 1° off.
/**:
  ros__parameters:
    target: tag.target.yaml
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
    arm:
      topic: sim/position_commands
      rate: 250.0
    goal:
      xyz: [0.0, 0.0, 0.35]
    sim:
      scenario: webcam
