"""Likelihoods, their maximisation, and the choice of penalty weights: arrays in, arrays out.

The unknowns are one vector, theta = (alpha, gamma, beta): the n coefficients of the surface, the q
of the fields, which act inside the integrals, and the p of the rows' covariates.
"""
