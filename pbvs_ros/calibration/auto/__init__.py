"""`pbvs calibrate auto`: the arm takes its own views of the board."""
