"""Depth images: pairing them with the images, and fixing the tilt of a flat target by them."""
