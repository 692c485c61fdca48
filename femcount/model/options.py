"""The choices that `fit` offers, checked."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from femcount.elements.penalties import OperatorPenalty
from femcount.errors import InputError
from femcount.estimation.optimiser import Method
from femcount.estimation.penalty import Penalty
from femcount.geometry.mesh import Mesh
from femcount.keywords import check_choice
from femcount.linalg.types import Array

Term = str | OperatorPenalty


@dataclass(frozen=True)
class Options:
    """`penalty` is what the user asked for, `terms` its parts, each with a weight of its own."""

    family: str
    penalty: Term
    terms: tuple[Term, ...]
    select: str
    delta: tuple[float, ...] | None
    method: Method
    mesh: Mesh | int | None

    @classmethod
    def checked(
        cls,
        dimension: int,
        *,
        family: str = "poisson",
        penalty: Term | None = None,
        select: str | None = None,
        delta: Any = None,
        method: Method = None,
        mesh: Mesh | int | None = None,
    ) -> "Options":
        check_choice("family", family, ("poisson", "negbin"))
        if method is not None:
            check_choice("method", method, ("newton", "fisher"))
        if penalty is None:
            penalty = "thin-plate" if dimension == 1 else "tension"
        terms = _terms(penalty, dimension)
        if select is not None:
            check_choice("select", select, ("reml", "gcv", "reml-thesis"))
        if delta is not None and select not in (None, "reml"):
            raise InputError(
                f"delta fixes the weights and select={select!r} chooses them: drop one."
            )
        if select == "reml-thesis" and len(terms) > 1:
            raise InputError(
                'select="reml-thesis" chooses one weight, but this penalty has two. '
                'Use penalty="thin-plate" or "unit-cross".'
            )
        weights = None if delta is None else _weights(delta, len(terms))
        rule = "fixed" if weights else select or "reml"
        return cls(family, penalty, terms, rule, weights, method, check_mesh(mesh, dimension))

    @property
    def dispersed(self) -> bool:
        return self.family == "negbin"

    def fixed_weights(self, penalty: Penalty) -> Array:
        """`delta` with any 0 kept just positive, since the search works with logarithms."""
        assert self.delta is not None
        return np.where(self.delta, self.delta, 1e-9 * penalty.bounds[:, 0])


def as_delta(weights: Iterable[float]) -> float | tuple[float, ...]:
    """Weights as results report them: one number, or the pair."""
    delta = tuple(map(float, weights))
    return delta[0] if len(delta) == 1 else delta


def check_mesh(mesh: Any, dimension: int) -> Mesh | int | None:
    if isinstance(mesh, Mesh):
        if mesh.dimension != dimension:
            raise InputError(
                f"The mesh is {mesh.dimension}-D but the data are {dimension}-D. "
                "Leave `mesh` out, or give a number of elements."
            )
        return mesh
    if mesh is None:
        return None
    whole = isinstance(mesh, int | float | np.number) and float(mesh).is_integer()
    if isinstance(mesh, bool) or not whole or mesh < 1:
        raise InputError(f"mesh={mesh!r}: give a positive number of elements, or a Mesh.")
    return int(mesh)


def _terms(penalty: Term, dimension: int) -> tuple[Term, ...]:
    if isinstance(penalty, OperatorPenalty):
        return (penalty,) if dimension == 1 else ("thin-plate", penalty)
    check_choice("penalty", penalty, ("thin-plate", "tension", "unit-cross"))
    return ("thin-plate", "gradient") if penalty == "tension" else (penalty,)


def _weights(delta: Any, count: int) -> tuple[float, ...]:
    try:
        weights = np.asarray(delta, float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"delta={delta!r} is not a number or a pair of numbers.") from None
    if len(weights) != count:
        wanted = 'a pair (curvature, gradient), or use penalty="thin-plate"'
        raise InputError(
            f"delta has {len(weights)} value(s) but the penalty has {count} weight(s): "
            f"give {wanted if count == 2 else 'one number'}."
        )
    if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.any()):
        raise InputError(f"delta={delta!r}: weights must be finite, not negative, and not all 0.")
    return tuple(weights.tolist())
