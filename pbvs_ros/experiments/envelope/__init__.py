"""Servoing on defaults in cells with ordinary flaws, beside the plain law."""
