"""`mhe-ros validate`: the model by itself, against a log."""
