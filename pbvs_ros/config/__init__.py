"""Parameters and file formats, each declared once."""
