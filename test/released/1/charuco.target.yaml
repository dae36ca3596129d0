# Printed by `pbvs target`. Lengths are in metres.
kind: charuco
format_version: 1
squares: [7, 5]
square: 0.028
marker: 0.0196
dictionary: 5X5_1000
first_id: 0
legacy: false
