"""The parts of `mhe-ros tune`, which `mhe_ros.analysis.tune` puts together."""
