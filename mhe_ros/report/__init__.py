"""What a replay found: in figures, in sentences and as a page."""
