"""`mhe-ros tune`: noise levels and correlation times from logs."""
