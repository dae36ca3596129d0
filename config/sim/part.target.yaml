# A round part, with a 4 cm AprilTag on its top.
kind: markers
dictionary: APRILTAG_36h11
markers:
  - {id: 3, size: 0.04}
