"""`fit`: the log-Gaussian Cox model."""

from collections.abc import Mapping, Sequence
from typing import Any

from femcount.geometry.mesh import Mesh
from femcount.keywords import strict_keywords
from femcount.lgcp.recipe import CoxRecipe
from femcount.lgcp.result import LgcpFit
from femcount.lgcp.settings import Settings
from femcount.linalg.threads import single_threaded
from femcount.model.model import Data, Model, observations_of, refuse_space_time
from femcount.model.solver import solve


@strict_keywords
def fit(
    data: Data | Sequence[Data],
    covariates: str | None = None,
    *,
    fields: Mapping[str, Any] | None = None,
    family: str = "poisson",
    integration: str = "exact",
    spread: int | None = None,
    range: float | None = None,
    variance: float | None = None,
    priors: Mapping[str, tuple[float, float]] | None = None,
    mesh: Mesh | int | None = None,
) -> LgcpFit:
    """Fit a log-Gaussian Cox process to events or counts, by Laplace's approximation.

    Subject i has the intensity `frailty_i * exp(intercept + x_i'beta + z(s)'gamma + u(s))`, where
    u is a Matérn field with mean 0 and smoothness 1 (3/2 in time), represented by its SPDE on
    linear elements. Its range and variance maximise the marginal likelihood times a weak prior.

    Args:
        data: `Events`, `PanelCounts`, or a list of them that share the field.
        covariates: A formula such as `"sex + s(age) + re(clinic)"`, as in `femcount.fit`.
        fields: Covariates that vary over the domain, by name: rasters, paths of rasters, or
            functions of an array of points. Those that the formula omits enter linearly.
        family: `"poisson"`, or `"negbin"` for a gamma frailty with variance `tau`.
        integration: `"exact"`, or one of the schemes of `integration_points`.
        spread: For the barycentric schemes, the number of points in each cell.
        range: Fix the distance at which the correlation has fallen to 0.14, in the units of the
            fit: km for longitude/latitude, days for dates, else the data's own.
        variance: Fix the field's variance.
        priors: `{name: (mean, sd)}`: Gaussian priors on the logarithms of `"range"`, `"variance"`
            and `"tau"`. By default 95% of the range's prior lies between 0.01 and 4 diameters of
            the domain, and 95% of the others' between 0.001 and 100.
        mesh: The number of elements over the domain, to which a margin is added, or a `Mesh`,
            which should reach a range beyond it. By default it is suited to the range.

    Raises:
        InputError: For data or options that can't be fitted.
    """
    parts = observations_of(data)
    refuse_space_time(parts)
    with single_threaded():
        model = Model.build(parts, covariates, fields)
        settings = Settings.checked(
            model,
            family=family,
            integration=integration,
            spread=spread,
            mesh=mesh,
            fixed={"range": range, "variance": variance},
            priors=priors,
        )
        solution = solve(CoxRecipe(model, settings.family, settings.mesh, settings))
        return LgcpFit._of(solution, settings)
