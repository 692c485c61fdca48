"""What belongs to regions as a whole: their own effects or frailties, and the need for them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse, special

from femcount.data.observations import Observations
from femcount.domains import Region
from femcount.export import text
from femcount.families.gamma_frailty import GammaFrailty
from femcount.linalg.types import Array
from femcount.prediction import subjects
from femcount.prediction.averaging import GammaMixture, plausible_variances
from femcount.prediction.fitted import Fitted
from femcount.prediction.posterior import Linear
from femcount.terms.sites import Sites
from femcount.terms.term import Term

# An effect that is not needed costs little, and a missing one costs the intervals their coverage.
_SIGNIFICANCE = 0.05
_FEWEST_SPARE = 5  # regions beyond the degrees of freedom that the model spends on them


@dataclass(frozen=True, eq=False)
class Regions:
    """The regions of the data set of counts at `index`."""

    fit: Fitted
    index: int

    @property
    def data(self) -> Observations:
        return self.fit.model.parts[self.index]

    @property
    def rows(self) -> slice:
        return self.fit.model.rows_of(self.index)

    def totals(self, values: Array) -> Array:
        """(J,): the sums of values of the whole model's rows."""
        return np.bincount(self.data.region, values[self.rows], len(self.data.regions))

    def are_theirs(self, columns: Array) -> Array:
        """(c,): whether each of the model's (R, c) columns has one value in each region."""
        used = self.data.exposure > 0
        region, columns = self.data.region[used], columns[self.rows][used]
        first = np.zeros((len(self.data.regions), columns.shape[1]))
        first[region] = columns
        return ((columns == first[region]) | np.isnan(columns)).all(axis=0)

    @cached_property
    def own_terms(self) -> list[Term]:
        """The rows' terms that are the same for all rows of a region."""
        theirs = self.are_theirs(self.fit.model.inputs)
        return [
            term
            for term in self.fit.predictor.row_terms
            if all(theirs[each.column] for each in term.inputs.values())
        ]

    @cached_property
    def effect(self) -> Term | None:
        """The random effect that does most to tell the regions apart.

        That is the finest of their own, such as re(county) before re(state); or else the coarsest
        whose levels each lie within one region.
        """
        if own := [term for term in self.own_terms if term.is_random]:
            return max(own, key=lambda term: len(term.cells))
        nested = (term for term in self.fit.predictor.row_terms if self._is_nested(term))
        return min(nested, key=lambda term: len(term.cells), default=None)

    def own_effects(self) -> Array:
        """What the regions' own covariates and curves add to the log rate of each of their rows."""
        model, predictor = self.fit.model, self.fit.predictor
        theirs = np.flatnonzero(self.are_theirs(model.covariates))
        effects = model.covariates[self.rows][:, theirs] @ self.fit.beta[theirs]
        if curves := [term for term in self.own_terms if not term.is_random]:
            design = predictor.design(Sites.rows(model.inputs[self.rows]), curves)
            effects += design @ self.fit.theta[: predictor.penalised]
        return effects

    def lack(self) -> str | None:
        """What to tell the user if the data call for an effect of each region, and have none."""
        if self._have_effects or self._have_frailties or (p := self._excess_p()) >= _SIGNIFICANCE:
            return None
        return (
            f"The regions differ by more than a smooth surface explains (p {text.equals_p(p)}), so "
            f"the intervals of by_region() are too narrow. Add {self._remedy} to the covariates."
        )

    def reminder(self) -> str | None:
        """What to tell the user if frailties stand in for those effects."""
        if self._have_effects or not self._have_frailties:
            return None
        return (
            "Each region has a frailty, which the ratio of by_region() and its interval leave out. "
            "For a region's own risk read ratio_with_frailty and its limits, or fit the Poisson "
            f"family with {self._remedy}."
        )

    def with_frailty(self, linear: Linear, variances: Array) -> GammaMixture:
        """What the regions expect, times their subjects' frailties, averaged over tau.

        `linear` has the logs of their ratios without the frailties, and `variances` are of those.
        """
        fit, (taus, weights) = self.fit, self._plausible_taus()
        shares, subject_mean = self._shares(fit.mean), self._family.subject_mean
        means, spreads = [], []
        for tau in taus:
            given = replace(fit, tau=tau)
            frailties = subjects.frailties(given)
            mean = np.maximum(shares @ frailties, 1e-100)
            of_frailties = shares.power(2) @ subjects.frailty_variances(given) / mean**2
            # If a subject expects more, its frailty falls, and makes up for a part of the rise.
            falls = sparse.diags_array(frailties * tau / (1 + tau * subject_mean))
            undone = sparse.csr_array(sparse.diags_array(1 / mean) @ shares @ falls @ shares.T)
            if undone.count_nonzero() == np.count_nonzero(undone.diagonal()):
                of_terms = (1 - undone.diagonal()) ** 2 * variances
            else:
                of_terms = fit.posterior.variances(_less(linear, undone))
            means.append(mean)
            spreads.append(of_frailties + of_terms + of_frailties * of_terms)
        return GammaMixture(weights, np.array(means), 1 / np.maximum(spreads, 1e-12))

    @property
    def _have_effects(self) -> bool:
        count = len(np.unique(self.data.region[self.data.exposure > 0]))
        return any(term.is_random and len(term.cells) >= count for term in self.own_terms)

    @property
    def _have_frailties(self) -> bool:
        """Whether regions and subjects are the same, and tau is above 0."""
        if not self.fit.tau:
            return False
        pairs = self._shares(self.fit.mean) > 0
        return bool(max(pairs.sum(axis=0).max(), pairs.sum(axis=1).max()) <= 1)

    @property
    def _remedy(self) -> str:
        """The term to add, with the column that tells the regions apart and is most like ids."""
        data, likeness = self.data, {}
        regions, first = np.unique(data.region, return_index=True)
        ids, groups = data.region_ids[regions].map(str), pd.factorize(data.region)[0]
        for label, column in data.table.items():
            if np.array_equal(pd.factorize(column)[0], groups):
                same = np.mean(column.iloc[first].astype(str).to_numpy() == ids.to_numpy())
                likeness[str(label)] = label == data.region_ids.name, same, column.dtype.kind == "O"
        name = max(likeness, key=likeness.__getitem__, default="region")
        return f"re({name if name.isidentifier() else f'`{name}`'})"

    @cached_property
    def _family(self) -> GammaFrailty:
        """At tau = 0 this is the Poisson family."""
        rows, mean = self.fit.model.rows, self.fit.mean
        log_rate = np.log(np.maximum(mean, 1e-300) / np.maximum(rows.exposure, 1e-300))
        return GammaFrailty(rows, log_rate, mean, self.fit.tau)

    def _shares(self, values: Array) -> sparse.csr_array:
        """(J, M): values of the model's rows, summed by region and subject."""
        subject = self.fit.model.subject
        shape = len(self.data.regions), int(subject.max()) + 1
        return sparse.csr_array((values[self.rows], (self.data.region, subject[self.rows])), shape)

    def _is_nested(self, term: Term) -> bool:
        if not term.is_random:
            return False
        level = self.fit.model.inputs[self.rows, next(iter(term.inputs.values())).column]
        pairs = np.unique(level * len(self.data.regions) + self.data.region)
        return len(pairs) == len(np.unique(level))

    def _plausible_taus(self) -> tuple[Array, Array]:
        """(K,) values and their weights, by the criterion of `Dispersed.tau_score`.

        The means stay as they are, and the subjects share the terms' degrees of freedom in
        proportion to what each tells.
        """
        family = self._family
        seen = family.subject_mean > 0
        information = family.subject_mean[seen] ** 2 / family.subject_variance[seen]
        leverages = np.minimum(self.fit.edfs.sum() * information / information.sum(), 0.9)
        taus, heights = plausible_variances(family.tau, information * (1 - leverages))
        for k, other in enumerate(replace(family, tau=tau) for tau in taus):
            heights[k] += other.loglik + leverages @ np.log(other.subject_variance[seen]) / 2
        return taus, special.softmax(heights)

    def _excess_p(self) -> float:
        """A score test of an effect for each region: Pearson's statistic of the regions' totals.

        Its mean is the number of regions less the degrees of freedom that are spent on them.
        """
        fit, family = self.fit, self._family
        information = self.totals(family.weights(False))
        if (coupling := family.coupling(False)) is not None:
            information -= self._shares(fit.mean).power(2) @ coupling
        used = information > 0.05  # with less, a region's term is more noise than signal
        spent = fit.edfs[0] + len(fit.gamma) + self.are_theirs(fit.model.covariates).sum()
        spent += sum(fit.edfs[fit.copies_of(term)].sum() for term in self.own_terms)
        if (spare := used.sum() - spent) < _FEWEST_SPARE:
            return 1.0
        statistic = (self.totals(family.score)[used] ** 2 / information[used]).sum()
        # Small counts give the statistic more than a chi-squared variance.
        scale = 1 + (1 / information[used]).mean() / 2
        return float(special.chdtrc(spare / scale, statistic / scale))


def mapped_regions(fit: Fitted) -> list[Regions]:
    """Those of each data set of counts on a map."""
    every = (Regions(fit, index) for index in range(len(fit.model.parts)))
    return [
        own for own in every if own.data.points is None and isinstance(fit.model.domain, Region)
    ]


def _less(linear: Linear, shares: sparse.csr_array) -> Linear:
    """With each gradient less these (N, N) shares of all of them."""
    local = linear.local
    if linear.shared is not None:
        ones = sparse.csr_array(np.ones((len(linear.value), 1)))
        local = local + ones @ sparse.csr_array(linear.shared[None])
    return Linear(linear.value, local - shares @ local, linear.dense - shares @ linear.dense)
