"""When each frame was exposed, and in which order frames are taken."""
