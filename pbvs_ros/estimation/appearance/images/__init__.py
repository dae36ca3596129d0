"""The part of an image that the tracker works on, and its noise."""
