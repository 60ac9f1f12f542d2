"""Sums over pairs of observations."""
