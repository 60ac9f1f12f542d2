"""Domains with barriers, and the lattices of cells that fill them."""
