"""Kinematics, motion profiles and limits."""
