# One AprilTag, 12 cm across its black square.
kind: markers
dictionary: APRILTAG_36h11
markers:
  - {id: 3, size: 0.12}
