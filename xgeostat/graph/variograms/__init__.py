"""The graphs of empirical variograms."""
