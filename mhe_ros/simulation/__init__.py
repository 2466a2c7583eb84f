"""Runs of a model with noise, and their truth."""
