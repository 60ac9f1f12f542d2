"""Kriging from very many observations, of which a task holds only some parts."""
