"""What a replay shows, in a few plain sentences: a file for each kind."""
