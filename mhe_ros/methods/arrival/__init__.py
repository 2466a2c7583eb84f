"""Arrival costs: how the node that leaves the window becomes a prior for the one after it.

`update` finds the window linearised and node 0's prior in the recursion, and leaves node 1's there.
"""
