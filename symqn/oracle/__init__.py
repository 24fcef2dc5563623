"""Judging the floats of other solvers."""
