"""Other estimators on the same problems. Each runs in an environment of its own."""
