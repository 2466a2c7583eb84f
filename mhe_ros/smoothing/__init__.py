"""Estimates from the whole of a log."""
