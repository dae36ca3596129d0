# Printed by `pbvs target`. Lengths are in metres.
kind: markers
format_version: 1
dictionary: APRILTAG_36h11
markers:
- id: 0
  size: 0.1
  xyz: [0.0, 0.0, 0.0]
