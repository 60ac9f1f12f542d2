"""Fitting models that change from place to place."""
