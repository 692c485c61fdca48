"""The sum of a model's terms, and where each has its unknowns in theta."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from femcount.elements.space import Space
from femcount.lazy import cached_property
from femcount.linalg.pattern import Pattern
from femcount.linalg.types import Array
from femcount.priors.joint import Block, JointPrior
from femcount.terms.fields import FieldDesign
from femcount.terms.sites import Sites
from femcount.terms.surface import Surface
from femcount.terms.term import Term

# A constraint's precision, in units of the data's on the level. It adds a millionth to a variance.
_CONSTRAINT = 1e6


@dataclass(frozen=True, eq=False)
class Predictor:
    """eta = the terms + z(s)'gamma + offset(s) + x'beta, with theta = (u, gamma, beta).

    `terms` starts with the surface, and those that vary with place come before those of the rows.
    `baseline` (p,) is the x of the reference subject: zeros, but for a separate intercept.
    """

    terms: tuple[Term, ...]
    fields: FieldDesign
    baseline: Array

    @classmethod
    def of(
        cls, surface: Surface, others: Sequence[Term], fields: FieldDesign, covariates: int
    ) -> "Predictor":
        """For rows with so many `covariates`, to which an intercept is added if need be."""
        terms = surface, *sorted(others, key=lambda term: not term.varies)
        baseline = np.concatenate([np.zeros(covariates), np.ones(int(surface.needs_intercept))])
        return cls(terms, fields, baseline)

    @property
    def surface(self) -> Surface:
        assert isinstance(self.terms[0], Surface)
        return self.terms[0]

    @property
    def space(self) -> Space:
        """The surface's."""
        return self.surface.space

    @cached_property
    def spans(self) -> dict[Term, slice]:
        """Each term's part of theta."""
        ends = np.cumsum([0, *(term.size for term in self.terms)]).tolist()
        return dict(zip(self.terms, map(slice, ends, ends[1:]), strict=True))

    @cached_property
    def penalised(self) -> int:
        """n."""
        return sum(term.size for term in self.terms)

    @cached_property
    def inner(self) -> int:
        """n + q: the unknowns that come before beta."""
        return self.penalised + len(self.fields.design.field_names)

    @property
    def size(self) -> int:
        return self.inner + len(self.baseline)

    @cached_property
    def varying_terms(self) -> tuple[Term, ...]:
        return tuple(term for term in self.terms if term.varies)

    @cached_property
    def row_terms(self) -> tuple[Term, ...]:
        return tuple(term for term in self.terms if not term.varies)

    @cached_property
    def shaping(self) -> list[int]:
        """The rows' inputs that change the shape of their intensity, and not just its level."""
        inputs = (given for term in self.varying_terms for given in term.inputs.values())
        return sorted({given.column for given in inputs if not given.of_field})

    @property
    def reference(self) -> Array:
        """(1, c): the inputs of the reference subject."""
        return np.full((1, len(self.fields.design.of_rows.inputs)), np.nan)

    @cached_property
    def level(self) -> Array:
        """The step in theta that adds 1 to every log rate: in the intercept, or in the surface."""
        level = np.concatenate([np.zeros(self.inner), self.baseline])
        if not self.baseline.any():
            level[self.spans[self.surface]] = self.space.constant
        return level

    def with_terms(self, terms: Sequence[Term]) -> "Predictor":
        return replace(self, terms=tuple(terms))

    def copies(self) -> Iterator[tuple[Term, slice]]:
        """Each copy of each term, with its part of theta. Each has a prior of its own."""
        for term, span in self.spans.items():
            for start in range(span.start, span.stop, term.copy_size):
                yield term, slice(start, start + term.copy_size)

    def design(self, sites: Sites, terms: Sequence[Term]) -> sparse.csr_array:
        """(N, n): that of some of the terms."""
        blocks = [
            term.matrix(term.local(sites))
            if term in terms
            else sparse.csr_array((len(sites), term.size))
            for term in self.terms
        ]
        return blocks[0] if len(blocks) == 1 else sparse.hstack(blocks, format="csr")

    def values(self, theta: Array, sites: Sites) -> Array:
        """(N,): the sum of the terms that vary with place."""
        total = self.surface.values(theta[self.spans[self.surface]], sites)
        for term in self.varying_terms[1:]:
            total += term.values(theta[self.spans[term]], sites)
        return total

    def cells(self, sites: Sites) -> tuple[Array, Array, Array, Array]:
        """The design of the terms that vary with place, as if they were one with small cells.

        Returns each site's cell (N,) and values (N, k); and each cell's unknowns (E, k) and the
        cell (E,) of the surface that it lies in.
        """
        found = [term.local(sites) for term in self.varying_terms]
        if len(found) == 1:
            return *found[0], self.surface.dofs, np.arange(len(self.surface.dofs))
        cell = found[0].cell
        for term, local in zip(self.varying_terms[1:], found[1:], strict=True):
            keys = cell * len(term.dofs) + local.cell
            _, first, cell = np.unique(keys, return_index=True, return_inverse=True)
        pairs = zip(self.varying_terms, found, strict=True)
        dofs = [self.spans[term].start + term.dofs[local.cell[first]] for term, local in pairs]
        values = np.hstack([local.values for local in found])
        return cell, values, np.hstack(dofs), found[0].cell[first]

    def couplings(
        self, skip: Array | None = None, *, cells_only: bool = False
    ) -> list[sparse.csr_array]:
        """(., n) matrices whose rows list unknowns that a prior couples; all but cells `skip`."""
        couplings = []
        for term, span in self.copies():
            for each in term.cliques(term.dofs is not skip, not cells_only):
                entries = each.data, each.indices + span.start, each.indptr
                couplings.append(sparse.csr_array(entries, shape=(each.shape[0], self.penalised)))
        return couplings

    def prior(self, pattern: Pattern, information: float) -> JointPrior:
        """`information` is about how precisely the data fix the overall level."""
        blocks, constraints = [], [np.empty((self.penalised, 0))]
        for term, span in self.copies():
            own, entries = pattern.block(span)
            if not (own.is_full or term.is_dense):
                # Regions couple far more unknowns than the prior, which is factorised too.
                least = Pattern.of_cliques(sparse.vstack(term.cliques(), "csr"))
                if least.nnz < own.nnz:
                    own, entries = least, least.within(pattern, span.start)
            blocks.append(Block(term.prior(own, information / term.copies), span, entries))
            if term.centring is not None:
                constraints.append(np.zeros((self.penalised, 1)))
                constraints[-1][span, 0] = np.sqrt(_CONSTRAINT * information) * term.centring
        return JointPrior(blocks, np.hstack(constraints))

    def weights(self, prior: JointPrior, rho: Array) -> list[Array]:
        """Those of each copy, as users and saved files know them."""
        pairs = zip(self.copies(), prior.spans, strict=True)
        return [term.weights(rho[span]) for (term, _), span in pairs]

    def rho(self, weights: Sequence[Array], *, restart: bool = False) -> Array:
        """The inverse of `weights`; or a start for a new search from there."""
        rhos = [
            (term, term.rho(own)) for (term, _), own in zip(self.copies(), weights, strict=True)
        ]
        return np.concatenate([term.restarted(rho) if restart else rho for term, rho in rhos])

    def transfer(self, coarser: "Predictor", theta: Array) -> Array:
        """theta here, for the fit that has this one with `coarser` terms."""
        parts = [
            theta[span] if new is old else new.transfer(old, theta[span])
            for (new, _), (old, span) in zip(self.copies(), coarser.copies(), strict=True)
        ]
        return np.concatenate([*parts, theta[coarser.penalised :]])
