"""Spec → plan → seeds → result. Nothing here knows file formats or terminals."""
