"""The numbers behind every figure. Figures, CSV files and notebooks all get these same tables."""
