"""Estimating the target from the poses of somebody else's detector."""
