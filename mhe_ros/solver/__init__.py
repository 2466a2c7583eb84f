"""Compiled kernels that take one constrained Gauss-Newton step on the window."""
