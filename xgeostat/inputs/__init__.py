"""Reading what the user passed: observations, targets, covariates and options."""
