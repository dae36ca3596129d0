"""Finding and following a target of round dots."""
