"""Advancing a compiled model in time, with sensitivities."""
