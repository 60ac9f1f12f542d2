"""Graphs that take a grid to other cells, polygons or places."""
