"""Reading what belongs to areas: their weights, lattices and covariates."""
