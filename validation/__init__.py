"""Long checks against independent answers. Each module runs alone, and prints a table."""
