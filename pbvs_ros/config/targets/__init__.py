"""The formats of target files, one for each kind."""
