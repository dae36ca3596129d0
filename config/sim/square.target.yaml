# Four white dots of 1 cm radius on the corners of a 15 cm square.
kind: dots
polarity: light
dots:
  - [-0.075, -0.075, 0.0, 0.01]
  - [0.075, -0.075, 0.0, 0.01]
  - [0.075, 0.075, 0.0, 0.01]
  - [-0.075, 0.075, 0.0, 0.01]
