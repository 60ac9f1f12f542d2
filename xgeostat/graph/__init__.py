"""Chunk sizes and task graphs."""
