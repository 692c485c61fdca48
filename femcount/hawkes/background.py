"""The background rate exp(phi(t)'b): a constant, or a function of a finite-element space."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from femcount.elements.space import Space
from femcount.geometry.clipping import clip
from femcount.geometry.quadrature import reference_rule
from femcount.hawkes.history import History
from femcount.linalg.types import Array
from femcount.nonlinear.newton import Expansion

_DEGREE = 13


@dataclass(frozen=True, eq=False)
class Background:
    """The n basis functions phi of the log rate: those of `space`, or the constant alone."""

    space: Space | None = None

    @property
    def size(self) -> int:
        return 1 if self.space is None else self.space.size

    @property
    def constant(self) -> Array:
        """The coefficients (n,) of the function 1."""
        return np.ones(1) if self.space is None else self.space.constant

    @property
    def dofs(self) -> Array:
        """The unknowns (E, k) of each cell."""
        return np.zeros((1, 1), np.int64) if self.space is None else np.array(self.space.dofs)

    def local_basis(self, times: Array) -> tuple[Array, Array]:
        """Each time's cell (N,) and the values (N, k) of that cell's basis functions."""
        if self.space is None:
            return np.zeros(len(times), np.int64), np.ones((len(times), 1))
        cell = self.space.locate(times)
        return cell, self.space.local_basis(times, cell)

    def basis(self, times: Array) -> sparse.csr_array:
        """(N, n)."""
        if self.space is None:
            return sparse.csr_array(np.ones((len(times), 1)))
        return self.space.basis(times)

    def rate(self, coefficients: Array, times: Array) -> Array:
        if self.space is None:
            return np.full(len(times), np.exp(coefficients[0]))
        return np.exp(self.space.evaluate(coefficients, times))

    def integrals(self, coefficients: Array, intervals: Array) -> tuple[Array, Array]:
        """The rate's integrals (J,) over intervals (J, 2), and their gradients (J, n)."""
        if self.space is None:
            totals = np.exp(coefficients[0]) * np.diff(intervals)
            return totals[:, 0], totals
        rule = clip(self.space.mesh, intervals).rule(_DEGREE)
        mass = rule.weights * self.rate(coefficients, rule.points)
        shape = rule.membership.shape[1], len(mass)
        by_piece = sparse.csr_array((mass, (rule.piece, np.arange(len(mass)))), shape=shape)
        gradients = (rule.membership @ (by_piece @ self.basis(rule.points))).toarray()
        return gradients @ self.constant, gradients

    def cumulative(self, coefficients: Array, times: Array, origin: float) -> Array:
        """(N,): the rate's integral up to each time, from `origin`, the start of the domain."""
        if self.space is None:
            return np.exp(coefficients[0]) * (times - origin)
        cells = self.space.mesh.corners[:, :, 0]
        before = np.r_[0, np.cumsum(self.integrals(coefficients, cells)[0])]
        cell = self.space.locate(times)
        starts, total = cells[cell, 0], before[cell]
        for (_, share), weight in zip(*reference_rule(1, _DEGREE), strict=True):
            nodes = starts + share * (times - starts)
            total += weight * (times - starts) * self.rate(coefficients, nodes)
        return total


@dataclass(frozen=True, eq=False)
class Exposed:
    """A background as a history meets it: at the events, and over the time at risk."""

    background: Background
    history: History

    @cached_property
    def at_events(self) -> tuple[Array, Array, Array]:
        """The basis (N, k), the cells (N,) and their unknowns (E, k)."""
        cell, basis = self.background.local_basis(self.history.times)
        return basis, cell, self.background.dofs

    @cached_property
    def _exposures(self) -> Array:
        return self.history.exposure[self.history.spell]

    @cached_property
    def _rule(self) -> tuple[Array, Array, Array]:
        """Weights (Q,) that count everyone at risk, and the unknowns and the basis, (Q, k)."""
        history, space = self.history, self.background.space
        if space is None:
            nodes, weights = history.spells[:1, 0], history.exposure @ np.diff(history.spells)
        else:
            rule = clip(space.mesh, history.spells).rule(_DEGREE)
            nodes = rule.points
            weights = rule.weights * (rule.membership.T @ history.exposure)[rule.piece]
        cell, basis = self.background.local_basis(nodes)
        return weights, self.background.dofs[cell], basis

    @property
    def total_exposure(self) -> float:
        return float(self._rule[0].sum())

    def rates(self, coefficients: Array) -> Array:
        """(N,): the background at each event, times its exposure."""
        if self.background.space is None:
            return np.exp(coefficients[0]) * self._exposures
        basis, cell, dofs = self.at_events
        return np.exp(np.einsum("ik,ik->i", basis, coefficients[dofs][cell])) * self._exposures

    def expected(self, coefficients: Array) -> Expansion:
        """The expected number of background events, with its gradient and (positive) Hessian."""
        weights, dofs, basis = self._rule
        size = len(coefficients)
        mass = weights * np.exp(np.einsum("qk,qk->q", basis, coefficients[dofs]))
        loads = mass[:, None] * basis
        pairs = size * dofs[:, :, None] + dofs[:, None]
        hessian = np.bincount(pairs.ravel(), (loads[:, :, None] * basis[:, None]).ravel(), size**2)
        gradient = np.bincount(dofs.ravel(), loads.ravel(), size)
        return Expansion(float(mass.sum()), gradient, hessian.reshape(size, size))
