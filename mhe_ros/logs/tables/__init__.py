"""CSV files and other text tables."""
