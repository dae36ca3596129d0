# Six dots with no symmetry, so that the target has only one orientation. `pbvs target` prints it.
kind: dots
polarity: dark
dots:
  - [-0.07, -0.05, 0.0, 0.008]
  - [0.06, -0.06, 0.0, 0.008]
  - [0.07, 0.03, 0.0, 0.008]
  - [0.01, 0.06, 0.0, 0.008]
  - [-0.06, 0.04, 0.0, 0.008]
  - [0.0, -0.01, 0.0, 0.008]
