"""The model that adapts to the data."""
