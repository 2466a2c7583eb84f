"""`mhe-ros import`: a parameter file of robot_localization as a configuration."""
