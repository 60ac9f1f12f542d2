"""Predictions from observations, by way of the solvers."""
