"""Compiled loops over plain arrays. Each is tested against a NumPy statement of it."""
