"""What `pose_estimator` can be fed with: features or images, depth, and a detector's poses."""
