"""The studies of the papers, and a comparison of all methods. `make papers` runs them."""
