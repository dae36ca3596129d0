"""Hand-eye calibration: where a camera is mounted, and how late its stamps are."""
