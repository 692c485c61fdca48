"""The choices that `lgcp.fit` offers, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from femcount.errors import InputError
from femcount.families import family_named
from femcount.families.family import Dispersed, Family
from femcount.geometry.mesh import Mesh
from femcount.lgcp.integrals import METHODS
from femcount.linalg.types import Array
from femcount.model.model import Model
from femcount.model.options import check_mesh
from femcount.model.schemes import check_scheme
from femcount.nonlinear.parameters import ParameterPrior as GivenPrior

_Z = float(special.ndtri(0.975))

# The central 95% of each log-normal prior. The range's is in diameters of the domain.
_PRIORS = {"range": (0.01, 4.0), "variance": (0.001, 100.0), "tau": (0.001, 100.0)}
PARAMETERS = tuple(_PRIORS)
_LARGEST_LOG = 30  # a prior mean beyond this was meant as a value, and not as its logarithm


@dataclass(frozen=True, eq=False)
class Settings:
    """`prior_mean` and `prior_sd` are those of the logs of `PARAMETERS`. An sd of 0 fixes one."""

    family: type[Family]
    integration: str
    spread: int | None
    mesh: Mesh | int | None
    prior_mean: Array
    prior_sd: Array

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
        law = family_named(family)
        check_scheme(integration, spread, METHODS)
        names = PARAMETERS[: 3 if issubclass(law, Dispersed) else 2]
        intervals = {name: np.array(_PRIORS[name]) for name in names}
        intervals["range"] *= model.domain.diameter
        low, high = np.log(list(intervals.values())).T
        given = GivenPrior.read(priors, names)
        chosen = given.precision > 0
        if chosen.sum() < len(priors or ()) or np.abs(given.mean).max() > _LARGEST_LOG:
            raise InputError(
                f"priors={priors!r}: give the mean and a finite sd of each parameter's logarithm, "
                'such as {"range": (np.log(500), 1)}.'
            )
        mean, sd = np.where(chosen, given.mean, (low + high) / 2), (high - low) / (2 * _Z)
        sd[chosen] = given.precision[chosen] ** -0.5
        for name, value in fixed.items():
            if value is not None:
                if chosen[k := names.index(name)]:
                    raise InputError(f"{name} is both fixed and given a prior: drop one.")
                mean[k], sd[k] = np.log(positive(name, value)), 0
        return cls(law, integration, spread, check_mesh(mesh, model.frame.dimension), mean, sd)


def positive(name: str, value: Any) -> float:
    """`value`, the argument called `name`, as a positive and finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name}={value!r}: give a positive number.")
    return float(value)
