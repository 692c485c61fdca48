"""Parametric intensities that the user writes, and point processes as Poisson counts."""

from femcount.nonlinear.api import fit
from femcount.nonlinear.counts import poisson_counts
from femcount.nonlinear.result import NonlinearFit

__all__ = ["NonlinearFit", "fit", "poisson_counts"]
