"""Space, supports and neighbour search."""
