"""Noise, frequency response, and the iteration with its saved state."""
