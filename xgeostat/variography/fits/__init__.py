"""Fitting models to labelled data and to variograms."""
