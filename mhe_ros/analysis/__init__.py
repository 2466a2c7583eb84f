"""Whole-log jobs: replay, smoothing, simulation, checks, tuning and the report."""
