"""The standard messages that estimates can go out as: a file for each, with its keys."""
