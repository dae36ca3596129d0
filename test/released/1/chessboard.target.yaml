# Printed by `pbvs target`. Lengths are in metres.
kind: chessboard
format_version: 1
corners: [9, 6]
square: 0.022
