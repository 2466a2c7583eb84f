"""The estimation methods, one to a file, and the `Estimator` that users hold."""
