"""The choices that `hawkes.fit` offers, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from femcount.data.observations import Observations
from femcount.domains import domain_of
from femcount.errors import InputError
from femcount.geometry.mesh import Mesh
from femcount.hawkes.likelihood import NAMES
from femcount.hawkes.surrogates import SURROGATES
from femcount.keywords import check_choice
from femcount.linalg.types import Array
from femcount.model.options import Options as CoreOptions
from femcount.nonlinear.integration import check_covers
from femcount.nonlinear.parameters import ParameterPrior, by_name
from femcount.prediction.intensity import check_count


@dataclass(frozen=True, eq=False)
class HawkesOptions:
    """`fixed` and `start` are the three parameters' logarithms, NaN where none is given."""

    smooth: bool
    fixed: Array
    prior: ParameterPrior
    start: Array
    delta: float | None
    mesh: Mesh | int | None
    surrogate: str | None
    line_search: bool
    max_iterations: int

    @classmethod
    def checked(
        cls,
        data: Observations,
        *,
        background: Any,
        fixed: Any,
        priors: Any,
        start: Any,
        delta: Any,
        mesh: Any,
        surrogate: Any,
        line_search: bool,
        max_iterations: int,
    ) -> "HawkesOptions":
        if isinstance(background, int | float):
            raise InputError(f'To fix the background, use fixed={{"background": {background}}}.')
        check_choice("background", background, ("constant", "smooth"))
        if surrogate is not None:
            check_choice("surrogate", surrogate, SURROGATES)
        core = CoreOptions.checked(domain_of(data.domain, data.frame), delta=delta, mesh=mesh)
        if isinstance(core.mesh, Mesh):
            check_covers(core.mesh, data)
        options = cls(
            smooth=background == "smooth",
            fixed=logarithms("fixed", fixed),
            prior=ParameterPrior.read(priors, NAMES),
            start=logarithms("start", start),
            delta=core.delta[0] if core.delta else None,
            mesh=core.mesh,
            surrogate=surrogate,
            line_search=bool(line_search),
            max_iterations=check_count("max_iterations", max_iterations),
        )
        options._refuse_conflicts()
        return options

    def _refuse_conflicts(self) -> None:
        held, informed = ~np.isnan(self.fixed), self.prior.precision > 0
        meshed = self.smooth or (self.surrogate == "mesh" and not isinstance(self.mesh, Mesh))
        conflicts = {
            "A parameter that is fixed takes no prior: drop one or the other.": (
                (held & informed).any()
            ),
            "A smooth background can't be fixed or given a prior. delta= sets its smoothness.": (
                self.smooth and (held[0] or informed[0])
            ),
            "The surrogates need a constant background. Leave surrogate= out.": (
                self.smooth and self.surrogate
            ),
            "The surrogates need a parameter that is not fixed.": self.surrogate and held.all(),
            'delta= weighs the roughness of the background: add background="smooth".': (
                self.delta and not self.smooth
            ),
            'mesh= serves background="smooth", or as a number of elements surrogate="mesh".': (
                self.mesh is not None and not meshed
            ),
            "line_search=False applies to the surrogates only: name one with surrogate=.": (
                not self.line_search and not self.surrogate
            ),
        }
        for message, applies in conflicts.items():
            if applies:
                raise InputError(message)


def logarithms(option: str, given: Mapping[str, Any] | None) -> Array:
    """(3,) from positive values by name. The excitation may be 0, except at the start."""
    values = np.full(len(NAMES), np.nan)
    for name, value in by_name(option, given, NAMES).items():
        may_vanish = name == "excitation" and option != "start"
        is_number = isinstance(value, int | float | np.integer | np.floating)
        if not (is_number and (1e-100 < value < 1e100 or (may_vanish and value == 0))):
            raise InputError(
                f"{name}={value!r} in {option}: give a positive number{' or 0' * may_vanish}, "
                "per unit of time."
            )
        values[NAMES.index(name)] = np.log(float(value)) if value else -np.inf
    return values
