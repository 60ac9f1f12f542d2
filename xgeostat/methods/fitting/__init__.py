"""Finding a model's parameters."""
