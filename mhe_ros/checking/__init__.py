"""`mhe-ros check`: what the measurements can determine."""
