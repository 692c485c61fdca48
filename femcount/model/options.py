"""The choices that `fit` offers, checked."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from femcount.domains import Domain
from femcount.elements.penalties import OperatorPenalty
from femcount.engine.ascent import Method
from femcount.errors import InputError
from femcount.families import family_named
from femcount.families.family import Dispersed, Family
from femcount.geometry.mesh import Mesh
from femcount.keywords import check_choice
from femcount.priors.roughness import Part, parts_of


@dataclass(frozen=True)
class Options:
    """`penalty` is what the user asked for, and each of its `parts` has a weight of its own."""

    family: type[Family]
    penalty: Part
    parts: tuple[Part, ...]
    select: str
    delta: tuple[float, ...] | None
    method: Method
    mesh: Mesh | int | None

    @classmethod
    def checked(
        cls,
        domain: Domain,
        *,
        family: str = "poisson",
        penalty: Part | None = None,
        select: str | None = None,
        delta: Any = None,
        method: Method = None,
        mesh: Mesh | int | None = None,
    ) -> "Options":
        law, dimension = family_named(family), domain.frame.dimension
        if method is not None:
            check_choice("method", method, ("newton", "fisher"))
        if penalty is None:
            penalty = domain.penalty
        if not isinstance(penalty, OperatorPenalty):
            check_choice("penalty", penalty, ("thin-plate", "tension", "unit-cross", "adaptive"))
        parts = parts_of(domain.penalty if penalty == "adaptive" else penalty, dimension)
        if select is not None:
            check_choice("select", select, ("reml", "gcv", "reml-thesis"))
        if delta is not None and select not in (None, "reml"):
            raise InputError(
                f"delta fixes the weights and select={select!r} chooses them: drop one."
            )
        if penalty == "adaptive" and (delta is not None or select not in (None, "reml")):
            option = "delta=" if delta is not None else f"select={select!r}"
            raise InputError(
                'penalty="adaptive" has a weight for each part of the domain, and only REML can '
                f"choose so many. Leave {option} out, or use another penalty."
            )
        if select == "reml-thesis" and len(parts) > 1:
            raise InputError(
                'select="reml-thesis" chooses one weight, but this penalty has two. '
                'Use penalty="thin-plate" or "unit-cross".'
            )
        weights = None if delta is None else _weights(delta, len(parts))
        rule = "fixed" if weights else select or "reml"
        return cls(law, penalty, parts, rule, weights, method, check_mesh(mesh, dimension))

    @property
    def dispersed(self) -> bool:
        return issubclass(self.family, Dispersed)

    def require_one_term(self, others: Sequence[str]) -> None:
        """Refuse a choice of weights that serves the surface alone, if there are `others`."""
        if others and self.select != "reml":
            option = "delta=" if self.delta else f"select={self.select!r}"
            raise InputError(
                f"{option} serves a model whose only penalised term is the surface, and this one "
                f"also has {', '.join(others)}. Leave {option} out: REML then chooses all the "
                "weights together."
            )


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
