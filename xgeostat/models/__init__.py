"""Variogram models: the families, their algebra, and the table that the kernels read."""
