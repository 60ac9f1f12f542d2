"""Cells, boxes and polygons, and their overlaps."""
