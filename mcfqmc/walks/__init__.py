"""Sampling: Metropolis, the trial function's optimiser and the two walks."""
