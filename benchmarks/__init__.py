"""Side-by-side timings. Each module runs alone, and prints a table for the docs."""
