"""Solvers for the design problem on a working set: a few whitened rows, all in memory."""
