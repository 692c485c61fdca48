"""What a model asks of a term: a sparse design, a prior, a finer version, and its effect."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from femcount.domains import Domain
from femcount.errors import Concern
from femcount.formulas.calls import Call, Input, Signature
from femcount.formulas.design import Design
from femcount.geometry.pieces import Pieces
from femcount.lazy import cached_property
from femcount.linalg.pattern import Pattern, incidence
from femcount.linalg.types import Array
from femcount.priors.prior import Prior
from femcount.terms.sites import Evidence, Sites

KINDS: dict[str, type["Term"]] = {}


class Local(NamedTuple):
    """A design at N sites: each one's `cell` (N,), and the `values` (N, k) for its unknowns."""

    cell: Array
    values: Array


class Effect(NamedTuple):
    """A term's effect in N rows: `design` (N, size) times its unknowns.

    coefficients: for each row the name of a coefficient to add, if any.
    unseen (N,): the rows for levels that the data did not have, if any.
    """

    labels: pd.Index
    design: sparse.csr_array
    coefficients: list[str] | None = None
    unseen: Array | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Term(ABC):
    """One summand of the log intensity, which is linear in its unknowns.

    It may be several `copies` of one function, each with weights of its own. The fields that a
    subclass adds are its saved state: numbers, text, arrays, a `Space` or penalty parts.
    """

    label: str
    inputs: Mapping[str, Input] = field(default_factory=dict)

    kind: ClassVar[str] = ""  # its name in formulas and in saved files
    signature: ClassVar[Signature | None] = None  # None unless a formula may call it
    uses_points: ClassVar[bool] = False
    uses_times: ClassVar[bool] = False  # if so, on a map it is a function of time
    is_random: ClassVar[bool] = False  # if so, it is no covariate that an expected count allows for

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    @classmethod
    def build(cls, call: Call, evidence: Evidence) -> "Term":
        """The term for a call in a formula."""
        raise TypeError(f"No formula can call {cls.__name__}.")

    @property
    @abstractmethod
    def cells(self) -> Array:
        """(E, k): the unknowns of each cell of one copy. They are numbered from 0, without gaps."""

    @abstractmethod
    def local(self, sites: Sites) -> Local:
        """The design. Cell e of copy c has the number c E + e."""

    @abstractmethod
    def prior(self, pattern: Pattern, information: float) -> Prior:
        """That of one copy. `information` is about how precisely the data fix the level."""

    @abstractmethod
    def starting_rho(self, prior: Prior, events: float) -> Array:
        """Where the search for one copy's log weights sets out."""

    @abstractmethod
    def effect(self, at: Any, domain: Domain) -> Effect:
        """At what the user asked for, or if that is None, all over its range."""

    @property
    def copies(self) -> int:
        return 1

    @property
    def couplings(self) -> sparse.csr_array | None:
        """Rows of unknowns of one copy that the prior couples, beyond those of a cell."""
        return None

    @property
    def has_prior(self) -> bool:
        """False for a term from a file that could not hold its prior."""
        return True

    @property
    def is_dense(self) -> bool:
        """Whether the prior couples all unknowns."""
        return False

    @property
    def centring(self) -> Array | None:
        """c, if each copy is constrained by c'u = 0 so that it holds no constant."""
        return None

    @property
    def constant(self) -> Array | None:
        """The unknowns of the function 1, for a term that carries the level."""
        return None

    @property
    def coefficient_labels(self) -> tuple[str, ...]:
        """The terms with coefficients that are a part of this one."""
        return ()

    @property
    def weight_names(self) -> tuple[str, ...]:
        """What one copy's weights are called."""
        return ("precision",)

    def rests_on_floor(self, weights: Array) -> bool:
        """Whether one copy's `weights` are held up by a floor that is part of the prior."""
        return False

    def weights(self, rho: Array) -> Array:
        """One copy's weights, as users and saved files know them."""
        return np.exp(rho)

    def rho(self, weights: Array) -> Array:
        return np.log(weights)

    def restarted(self, rho: Array) -> Array:
        """Where a new search sets out, if the last one ended at `rho`."""
        return rho

    def sd(self, weights: Array) -> float:
        """The standard deviation of an effect, if the term has such a thing."""
        return np.nan

    def probes(self, prior: Prior) -> Array:
        """Columns of one copy's unknowns, none of which the other terms may be able to imitate.

        By default they are what the prior and the constraint leave free.
        """
        if self.centring is None:
            return prior.null
        return prior.null @ linalg.null_space((self.centring @ prior.null)[None])

    def resolve(self, pieces: Pieces) -> Pieces:
        """The pieces, cut so that a Gauss rule on them sees this term's detail."""
        return pieces

    def knots(self) -> Array:
        """The times at which a function of time on a map is not smooth."""
        return np.empty(0)

    def finer(self, edf: float) -> Self | None:
        """A finer version, if one copy carries this `edf` badly and can still be refined."""
        return None

    def reviewed(self, edf: float, weights: Array) -> Self | None:
        """As `finer`, for a term that needs its weights to tell where it is too coarse."""
        return self.finer(edf)

    def recentred(self, evidence: Evidence) -> Self:
        """With its `centring` taken from the data anew, as it must be after `finer`."""
        return self

    def concerns(self, design: Design, edf: float) -> list[Concern]:
        """What the user should know, if one copy ends with this `edf` in a model of this design."""
        return []

    def unseen(self, sites: Sites) -> Array | None:
        """(N,): for sites at levels that the data did not have, a number for each; else -1."""
        return None

    def transfer(self, coarser: Self, unknowns: Array) -> Array:
        """One copy's unknowns here, for the function that has these in the `coarser` version."""
        return unknowns

    @cached_property
    def copy_size(self) -> int:
        return int(self.cells.max()) + 1

    @property
    def size(self) -> int:
        return self.copies * self.copy_size

    @cached_property
    def dofs(self) -> Array:
        """(copies E, k): the unknowns of every cell."""
        if self.copies == 1:
            return self.cells
        return np.vstack([self.cells + copy * self.copy_size for copy in range(self.copies)])

    def cliques(self, cells: bool = True, others: bool = True) -> list[sparse.csr_array]:
        """Rows of unknowns of one copy that the prior couples: the cells, and any `couplings`."""
        own = [incidence(self.cells, self.copy_size)] if cells else []
        return [*own, more] if others and (more := self.couplings) is not None else own

    @property
    def varies(self) -> bool:
        """Whether it changes from place to place, and so acts inside the integrals."""
        return self.uses_points or any(given.of_field for given in self.inputs.values())

    def matrix(self, local: Local) -> sparse.csr_array:
        """(N, size), with no entries that are 0."""
        count, width = local.values.shape
        entries = local.values.flatten(), self.dofs[local.cell].ravel()
        starts = width * np.arange(count + 1)
        matrix = sparse.csr_array((*entries, starts), shape=(count, self.size))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix

    def values(self, unknowns: Array, sites: Sites) -> Array:
        """(N,): the term itself."""
        cell, values = self.local(sites)
        return np.einsum("ik,ik->i", values, unknowns[self.dofs][cell])

    def summed(self, sites: Sites) -> Array:
        """(size,): the design, summed over the sites."""
        cell, values = self.local(sites)
        return np.bincount(self.dofs[cell].ravel(), values.ravel(), self.size)
