"""Variograms and fits of labelled observations."""
