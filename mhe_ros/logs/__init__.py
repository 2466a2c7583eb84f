"""Reading CSV files and bags, and writing results."""
