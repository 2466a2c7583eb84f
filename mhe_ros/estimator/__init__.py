"""The public estimator: it carries a method through time, and reports what it finds."""
