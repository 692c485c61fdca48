"""Cholesky factors, selected inverses, and sparse matrices with low-rank terms."""
