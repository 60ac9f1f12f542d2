"""Labelling results, and reading them back."""
