"""Gaussian priors on a term's unknowns, whose precision Q depends on log weights rho."""
