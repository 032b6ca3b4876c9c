"""Models with one selection equation and one outcome."""
