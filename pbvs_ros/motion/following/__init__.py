"""The following error: how the measured arm keeps up with what it is sent."""
