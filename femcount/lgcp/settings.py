"""The choices that `lgcp.fit` offers, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from femcount.data.columns import check_choice
from femcount.errors import InputError
from femcount.geometry.mesh import Mesh
from femcount.lgcp.integrals import METHODS
from femcount.lgcp.meshing import diameter
from femcount.lgcp.search import Prior
from femcount.model.model import Model
from femcount.model.options import check_mesh
from femcount.model.schemes import check_scheme

_Z = float(special.ndtri(0.975))

# The central 95% of each log-normal prior. The range's is in diameters of the domain.
_PRIORS = {"range": (0.01, 4.0), "variance": (0.001, 100.0), "tau": (0.001, 100.0)}
PARAMETERS = tuple(_PRIORS)


@dataclass(frozen=True, eq=False)
class Settings:
    """`prior` is on the logs of the parameters `names`."""

    integration: str
    spread: int | None
    mesh: Mesh | int | None
    names: tuple[str, ...]
    prior: Prior

    @classmethod
    def checked(
        cls,
        model: Model,
        *,
        family: str,
        integration: str,
        spread: int | None,
        mesh: Any,
        fixed: Mapping[str, Any],
        priors: Any,
    ) -> "Settings":
        check_choice("family", family, ("poisson", "negbin"))
        check_scheme(integration, spread, METHODS, "integration")
        names = PARAMETERS[: 3 if family == "negbin" else 2]
        if priors is not None and not isinstance(priors, Mapping):
            raise InputError('priors must be a dict of intervals, such as {"range": (2, 50)}.')
        intervals = {name: np.array(_PRIORS[name]) for name in names}
        intervals["range"] *= diameter(model.domain)
        for name, interval in (priors or {}).items():
            check_choice("priors", name, names)
            intervals[name] = _interval(name, interval)
        for name, value in fixed.items():
            if value is not None:
                if name in (priors or {}):
                    raise InputError(f"{name} is both fixed and given a prior: drop one.")
                intervals[name] = np.full(2, positive(name, value))
        low, high = np.log(list(intervals.values())).T
        prior = Prior((low + high) / 2, (high - low) / (2 * _Z))
        return cls(integration, spread, check_mesh(mesh, model.frame.dimension), names, prior)

    @property
    def dispersed(self) -> bool:
        return "tau" in self.names


def positive(name: str, value: Any) -> float:
    """`value`, the argument called `name`, as a positive and finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name}={value!r}: give a positive number.")
    return float(value)


def _interval(name: str, interval: Any) -> np.ndarray:
    pair = isinstance(interval, tuple | list | np.ndarray) and len(interval) == 2
    ends = [positive(f"priors[{name!r}]", end) for end in interval] if pair else []
    if not ends or ends[0] >= ends[1]:
        raise InputError(
            f"priors[{name!r}]={interval!r}: give (low, high), between which the {name} lies with "
            "probability 0.95."
        )
    return np.array(ends)
