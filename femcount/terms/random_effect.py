"""re(group): an independent Gaussian effect for each level."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from femcount.domains import Domain
from femcount.errors import InputError
from femcount.formulas.calls import Call, Signature
from femcount.formulas.factors import FormulaFactor, LevelFinder
from femcount.lazy import cached_property
from femcount.linalg.pattern import Pattern
from femcount.linalg.types import Array
from femcount.priors.independent import Independent
from femcount.priors.prior import Prior
from femcount.terms.sites import Evidence, Sites
from femcount.terms.term import Effect, Local, Term

_FIRST_SD = 0.3  # that a search starts from: rates that differ by a third are common


@dataclass(frozen=True, eq=False, kw_only=True)
class RandomEffect(Term):
    """`probe` has an arbitrary value for each level, which depends only on who is in it.

    Two terms that group the data alike then have the same probe, whatever their labels.
    """

    probe: Array

    kind: ClassVar[str] = "re"
    signature: ClassVar[Signature] = Signature({"group": "ids"}, "re(group), for one column")
    is_random: ClassVar[bool] = True

    @classmethod
    def build(cls, call: Call, evidence: Evidence) -> "RandomEffect":
        level, size = evidence.sample(call.inputs["group"])[0], len(_levels(call).parts)
        noise = np.random.default_rng(0).standard_normal(len(level))
        level = level.astype(np.int64)
        totals, members = (np.bincount(level, each, size)[:size] for each in (noise, None))
        return cls(label=call.label, inputs=call.inputs, probe=totals / np.sqrt(members + 1))

    @cached_property
    def cells(self) -> Array:
        return np.arange(len(_levels(self).parts))[:, None]

    def local(self, sites: Sites) -> Local:
        return self._at(sites[self.inputs["group"]])

    def unseen(self, sites: Sites) -> Array:
        level = sites[self.inputs["group"]] - len(self.cells)
        return np.where(level >= 0, level, -1).astype(np.int64)

    def prior(self, pattern: Pattern, information: float) -> Prior:
        return Independent.on(pattern)

    def starting_rho(self, prior: Prior, events: float) -> Array:
        return -2 * np.log([_FIRST_SD])

    def sd(self, weights: Array) -> float:
        return float(weights[0] ** -0.5)

    def probes(self, prior: Prior) -> Array:
        return self.probe[:, None]

    def effect(self, at: Any, domain: Domain) -> Effect:
        factor = _levels(self)
        labels, level = factor.level_index, np.arange(len(self.cells))
        if at is not None:
            if np.ndim(at) > 1 or pd.isna(wanted := pd.Index(np.atleast_1d(at))).any():
                raise InputError(f"For {self.label}, `at` must be levels of {factor.label}.")
            labels = wanted.rename(factor.label)
            level = np.array(list(map(LevelFinder(factor.parts), wanted)), np.int64)
        return Effect(labels, self.matrix(self._at(level)), unseen=level < 0)

    def _at(self, level: Array) -> Local:
        """A level that is not named, or is new, has its prior mean of 0."""
        known = (level >= 0) & (level < len(self.cells))
        return Local(np.where(known, level, 0).astype(np.int64), 1.0 * known[:, None])


def _levels(owner: Call | Term) -> FormulaFactor:
    return owner.inputs["group"].factor
