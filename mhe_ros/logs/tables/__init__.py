"""Tables: CSV and other text, MATLAB and Parquet files."""
