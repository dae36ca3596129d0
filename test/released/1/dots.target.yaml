# Printed by `pbvs target`. Lengths are in metres.
kind: dots
format_version: 1
polarity: dark
dots:
- [-0.06, -0.06, 0.0, 0.0084]
- [0.06, -0.06, 0.0, 0.0084]
- [0.06, 0.06, 0.0, 0.0084]
- [-0.06, 0.06, 0.0, 0.0084]
- [-0.012, -0.054, 0.0, 0.0084]
- [0.018, 0.012, 0.0, 0.0084]
