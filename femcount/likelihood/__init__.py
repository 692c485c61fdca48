"""The log-likelihood and its derivatives: arrays in, arrays out.

The unknowns are one vector, theta = (u, gamma, beta): the n of the penalised terms, the q of the
fields, which act inside the integrals, and the p of the rows' covariates.
"""
