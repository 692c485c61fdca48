"""The part of the log intensity that belongs to a subject, and not to a place."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from femcount.linalg.types import Array
from femcount.prediction.fitted import Fitted
from femcount.terms.sites import Sites


@dataclass(frozen=True, eq=False)
class Profile:
    """One subject for all places, or N subjects with one each.

    rows (., p), shift (.,) and inputs (., c): x, a known term, and the inputs of the terms.
    design (., n): that of the rows' terms, if the model has any.
    unseen: for each random effect its s.d., and (.,) a number for each new level, or -1.
    """

    rows: Array
    shift: Array
    inputs: Array
    design: sparse.csr_array | None = None
    unseen: tuple[tuple[float, Array], ...] = ()

    @classmethod
    def reference(cls, fitted: Fitted) -> "Profile":
        """x = 0, each curve at its mean, and no random effect."""
        predictor = fitted.predictor
        return cls(predictor.baseline[None], np.zeros(1), predictor.reference)

    @classmethod
    def of(cls, fitted: Fitted, covariates: Array, shift: Array, inputs: Array) -> "Profile":
        """From the model's own columns, to which any intercept is added."""
        predictor, sites = fitted.predictor, Sites.rows(inputs)
        width, terms = len(predictor.baseline) - covariates.shape[1], predictor.row_terms
        rows = predictor.baseline + np.pad(covariates, ((0, 0), (0, width)))
        found = ((fitted.sd(term), term.unseen(sites)) for term in terms)
        unseen = tuple((sd, new) for sd, new in found if new is not None and (new >= 0).any())
        return cls(rows, shift, inputs, predictor.design(sites, terms) if terms else None, unseen)

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, subjects: slice | Array) -> "Profile":
        if len(self) == 1:
            return self
        design = None if self.design is None else self.design[subjects]
        unseen = tuple((sd, new[subjects]) for sd, new in self.unseen)
        own = self.rows[subjects], self.shift[subjects], self.inputs[subjects]
        return Profile(*own, design, unseen)

    def effects(self, fitted: Fitted) -> Array:
        """(.,): what it adds to the log intensity."""
        effects = self.rows @ fitted.beta + self.shift
        if self.design is None:
            return effects
        return effects + self.design @ fitted.theta[: fitted.predictor.penalised]

    @property
    def noise(self) -> Array | float:
        """The variance that new levels add."""
        return sum((sd**2 * (new >= 0) for sd, new in self.unseen), 0.0)

    def noise_draws(self, count: int, generator: np.random.Generator) -> Array | float:
        """(., count). Places at one new level share its effect."""
        total: Array | float = 0.0
        for sd, new in self.unseen:
            effects = sd * generator.standard_normal((new.max() + 1, count))
            total = total + effects[new] * (new >= 0)[:, None]
        return total
