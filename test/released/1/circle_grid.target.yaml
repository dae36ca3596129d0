# Printed by `pbvs target`. Lengths are in metres.
kind: circle_grid
format_version: 1
circles: [9, 7]
spacing: 0.02
diameter: 0.01
large_dot: top_left
polarity: dark
