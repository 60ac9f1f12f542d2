"""Kriging in a moving neighbourhood: each target apart, a tile of targets together, or a series of steps together."""
