"""Figures, drawn from the tables of `tabulation` alone."""
