"""`mhe-ros replay`: estimating from logs, one run or many."""
