"""A file for each method of estimation. `rti` is the main one."""
