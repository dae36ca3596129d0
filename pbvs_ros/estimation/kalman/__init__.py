"""`ekf`, `aekf`, `iekf` and `iaekf`: the Kalman filters."""
