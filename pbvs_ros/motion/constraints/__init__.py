"""What the arm must keep clear of. Each constraint is one file here, and one line in `registry`."""
