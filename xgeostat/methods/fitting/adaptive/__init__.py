"""Choosing all that `model="adaptive"` chooses in space."""
