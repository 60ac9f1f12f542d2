"""Finding the nearest points, and what is built on that."""
