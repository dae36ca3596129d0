constraints:
  - {kind: upright, max_tilt: 0.6}
