"""Bayesian intensities built from Bernstein polynomials, after Zhao and Kottas (2021)."""

from femcount.bernstein.fitting import fit
from femcount.bernstein.result import BernsteinFit

__all__ = ["BernsteinFit", "fit"]
